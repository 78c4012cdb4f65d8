"""Time-variant reliability: crossing rates and first passage, for any limit state with processes among its inputs."""
