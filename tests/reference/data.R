# Writes the real data sets that only the tests use. README.md gives their sources.
export <- function(name, package, columns = TRUE) {
  found <- new.env()
  data(list = name, package = package, envir = found)
  frame <- as.data.frame(found[[name]])[columns]
  names(frame) <- gsub(".", "_", names(frame), fixed = TRUE)
  write.csv(frame, file.path("data", paste0(name, ".csv")), row.names = FALSE, quote = FALSE)
}
export("barro", "quantreg", c("y.net", "lgdp2", "mse2", "lexp2", "Iy2", "gcony2"))
export("airquality", "datasets")
export("cars", "datasets")
for (name in c("hills", "phones", "mcycle", "birthwt")) export(name, "MASS")
for (name in c("coleman", "salinity", "aircraft", "delivery", "wood")) export(name, "robustbase")
export("Wages", "plm", c("lwage", "exp", "wks", "ed"))
