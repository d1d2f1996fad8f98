"""Ways to sample a time average: plainly, with a learned potential, or with splitting."""
