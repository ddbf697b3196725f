"""The learners of the stored runs. A sweep records this file's text, so it must never change."""


class Constant:
    def __init__(self, action):
        self.action = action

    def __call__(self, observation):
        return [self.action]


def learn(make_env, seed, budget):
    env = make_env()
    env.reset(seed=seed)
    env.step({agent: [0.0] for agent in env.agents})
    return Constant(-0.01)


def model(make_env, seed, budget):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    env = VecNormalize(make_env("sb3"))
    return PPO("MlpPolicy", env, n_steps=4, batch_size=12, policy_kwargs={"net_arch": [2]}, seed=seed).learn(
        24
    )
