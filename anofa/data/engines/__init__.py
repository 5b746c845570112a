"""Count where the data live: a group-by through narwhals, with only its totals brought back."""
