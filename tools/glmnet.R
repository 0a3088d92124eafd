# Fits glmnet to the arrays that compare_glmnet.py wrote, and prints a line when they are in
# memory, and then the seconds of each run.
#
#     Rscript glmnet.R FOLDER FAMILY path|validate THRESHOLD REPEATS
#
# A path's coefficients go to FOLDER/glmnet, as rows of value, class, feature and coefficient,
# counted from 0, with feature -1 for an intercept. A validation's curve goes there too.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
file <- function(name) file.path(arguments[1], name)
doubles <- function(name) readBin(file(name), "double", file.size(file(name)) / 8)
integers <- function(name) readBin(file(name), "integer", file.size(file(name)) / 4)

y <- doubles("targets")
x <- if (file.exists(file("starts"))) {
  starts <- integers("starts")
  new("dgCMatrix", i = integers("rows"), p = starts, x = doubles("values"),
      Dim = c(length(y), length(starts) - 1L))
} else {
  matrix(doubles("values"), nrow = length(y))
}
options <- list(x = quote(x), y = quote(y), family = arguments[2], lambda = doubles("alphas"),
                thresh = as.numeric(arguments[4]), maxit = 1e8)
if (file.exists(file("offsets"))) options$offset <- doubles("offsets")
validates <- arguments[3] == "validate"
if (validates) options$foldid <- integers("folds") + 1L

cat("ready\n")
for (run in seq_len(as.integer(arguments[5]))) {
  gc()
  started <- Sys.time()
  fit <- do.call(if (validates) "cv.glmnet" else "glmnet", options)
  seconds <- as.numeric(Sys.time() - started, units = "secs")
  cat(seconds, "\n")
  if (seconds > 0.7) break
}

if (validates) {
  writeBin(as.numeric(fit$cvm), file("glmnet"))
} else {
  classes <- coef(fit)
  if (!is.list(classes)) classes <- list(classes)
  entries <- lapply(seq_along(classes), function(class) {
    entry <- summary(classes[[class]])
    rbind(entry$j - 1, class - 1, entry$i - 2, entry$x)
  })
  writeBin(as.numeric(unlist(entries)), file("glmnet"))
}
