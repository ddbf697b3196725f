"""The second stage, in games that draw nothing: each agent's own actions are improved directly."""
