# Writes the R files of this folder, all with made-up data: Rscript make.R
trial <- data.frame(
  arm = factor(c("low", "high", NA, "low"), c("low", "high", "none")),
  grade = factor(c("b", "a", "a", "b"), c("b", "a"), ordered = TRUE),
  n = c(1L, 2L, 3L, 4L),
  y = c(0.5, NA, 2, 3),
  ok = c(TRUE, FALSE, NA, TRUE),
  town = c("Z\u00fcrich", NA, "Oslo", "Oslo"),
  day = as.Date(c("2024-03-01", NA, "2024-03-02", "2024-03-02")),
  row.names = c("ann", "bo", "cy", "di")
)
trial$vote <- haven::labelled_spss(c(0, 1, 9, 1), c(No = 0, Yes = 1, Refused = 9), na_values = 9)
votes <- as.table(matrix(c(10L, 30L, 20L, 5L), 2, dimnames = list(sex = c("f", "m"), vote = c("yes", "no"))))
double <- function(x) 2 * x
saveRDS(trial, "trial.rds")
save(double, votes, trial, file = "workspace.rda", compress = "xz")
