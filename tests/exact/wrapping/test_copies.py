"""Nothing that is done to a copy of the wrappers reaches the user's own."""

import logging
import threading

import gymnasium as gym
import numpy as np
import pytest

import baselines
from exact.wrapping import copies
from tests.exact.probing.loops import NAME, at_five, cures_in


class Calling(gym.Wrapper):
    """Calls each of its hooks at every step."""

    def __init__(self, env, *hooks):
        super().__init__(env)
        self.hooks = list(hooks)

    def step(self, action):
        for hook in self.hooks:
            hook("step")
        return super().step(action)


@pytest.mark.parametrize("copy_of", [copies.copy_stack, copies.real_copy])
def test_a_copy_shares_no_variable_and_no_file(copy_of, tmp_path):
    in_closure = []
    in_method = []
    in_default = []
    lock = threading.Lock()
    logger = logging.getLogger(__name__)

    def with_tools(text, numpy=np):
        with lock:
            logger.debug(text)

    with open(tmp_path / "log.txt", "w") as log:
        hooks = [lambda text: in_closure.append(text), in_method.append, log.write, with_tools]
        hooks.append(lambda text, texts=in_default: texts.append(text))
        duplicate = copy_of(Calling(gym.make(NAME), *hooks))
        duplicate.reset(seed=0)
        duplicate.step(0)
    assert duplicate.hooks[1].__self__ == ["step"]
    assert in_closure == in_method == in_default == []
    assert (tmp_path / "log.txt").read_text() == ""


def test_what_cannot_be_copied_is_refused():
    class Counting(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.counter = (number for number in range(10**9))  # no version of Python copies a generator

        def step(self, action):
            next(self.counter)
            return super().step(action)

    wrapper = Counting(gym.make(NAME))
    with pytest.raises(ValueError, match="counter of Counting cannot be copied") as refusal:
        baselines.score(wrapper, at_five)
    assert next(wrapper.counter) == 0
    names = {"baselines": baselines, "wrapper": wrapper, "policy": at_five}
    assert eval(cures_in(refusal.value)[0], names).method == "exact"
