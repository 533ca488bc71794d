# Shared by the generators. Run each from this folder: Rscript quantreg.R

dataset <- function(name) {
  bundled <- file.path("../../robustquant/datasets", paste0(name, ".csv"))
  read.csv(if (file.exists(bundled)) bundled else file.path("data", paste0(name, ".csv")))
}

# Uneven weights that need no random numbers; tests/helpers.py has the same rule.
uneven <- function(n) 0.5 + (seq_len(n) * 0.6180339887) %% 1 * 2

write_reference <- function(name, packages, cases) {
  versions <- lapply(setNames(packages, packages), function(p) as.character(packageVersion(p)))
  out <- c(list(versions = c(list(R = as.character(getRversion())), versions)), cases)
  json <- jsonlite::toJSON(out, digits = I(15), auto_unbox = TRUE, pretty = TRUE, na = "null")
  writeLines(json, paste0(name, ".json"))
}
