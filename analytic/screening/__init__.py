"""One disease through the rounds of one arm: onsets, sensitivities, and the recursion."""
