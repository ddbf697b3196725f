"""PPO, SAC and TD3: Stable-Baselines3's networks and updates, fed with rollouts of our own."""
