# Peng and Huang's, Powell's and nonlinear fits of R's quantreg.
source("common.R")
suppressMessages({library(survival); library(quantreg)})

loss <- function(r, q) sum(r * (q - (r < 0)))

peng_huang <- function(data, right, event, top) {
  d <- dataset(data)
  formula <- as.formula(paste("Surv(log(time), status ==", event, ") ~", right))
  fit <- crq(formula, data = d, method = "PengHuang", grid = seq(0.001, 0.999, 0.001))
  levels <- seq(0.1, top, 0.1)
  list(data = data, formula = paste("np.log(time) ~", right), event = event, levels = levels,
       coef = unname(t(coef(fit, levels))))
}

powell <- function(data, response, right, q) {
  d <- dataset(data)
  d$limit <- 0
  formula <- as.formula(paste("Curv(", response, ", limit, ctype = 'left') ~", right))
  coef <- tryCatch(coef(crq(formula, tau = q, data = d, method = "Powell")), error = function(e) NA)
  X <- model.matrix(as.formula(paste("~", right)), d)
  found <- if (anyNA(coef)) NA else loss(d[[response]] - pmax(drop(X %*% coef), 0), q)
  list(data = data, formula = paste(response, "~", right), q = q, loss = found)
}

nonlinear <- function(data, formula, start, q, rows = TRUE) {
  d <- dataset(data)[rows, ]
  fit <- nlrq(as.formula(formula), d, start, q)
  list(data = data, formula = formula, start = start, q = q, rows = nrow(d),
       coef = unname(coef(fit)), loss = loss(resid(fit), q))
}

each <- function(levels, fit, ...) lapply(levels, function(q) suppressWarnings(fit(..., q = q)))
set.seed(1)
write_reference("censored", c("quantreg", "survival"), list(
  peng_huang = list(
    peng_huang("pbc", "age + bili + albumin", 2, 0.5),
    peng_huang("lung", "age + sex", 2, 0.7),
    peng_huang("veteran", "karno + age", 1, 0.8)
  ),
  powell = c(
    each(c(0.75, 0.9), powell, "tobin", "durable", "age + quant"),
    each(c(0.5, 0.75, 0.9), powell, "Affairs", "affairs", "age + yearsmarried + religiousness + rating"),
    each(c(0.4, 0.5, 0.8), powell, "mroz", "hours", "educ + exper + age + kidslt6")
  ),
  nonlinear = c(
    each(c(0.5, 0.25), nonlinear, "Puromycin", "rate ~ Vm * conc / (K + conc)",
         list(Vm = 200, K = 0.05), rows = 1:12),
    each(c(0.1, 0.5, 0.9), nonlinear, "DNase", "density ~ top / (1 + exp((mid - log(conc)) / width))",
         list(top = 2, mid = 1, width = 1)),
    each(c(0.25, 0.9), nonlinear, "Loblolly", "height ~ top + (first - top) * exp(-rate * age)",
         list(top = 100, first = -8, rate = 0.04))
  )
))
