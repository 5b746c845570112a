"""The questions that every fit answers, each written once."""
