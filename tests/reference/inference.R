source("common.R")
suppressMessages({library(MASS); library(robustbase); library(quantreg)})

models <- list(cars = dist ~ speed, barro = y_net ~ lgdp2 + mse2 + Iy2)
precision <- lapply(names(models), function(name) {
  d <- dataset(name)
  d$w <- uneven(nrow(d))
  formula <- models[[name]]
  m <- rlm(formula, d, weights = w, psi = psi.huber, acc = 1e-13, maxit = 5000)
  set.seed(1)
  mm <- lmrob(formula, d, weights = w, refine.tol = 1e-12, rel.tol = 1e-12, k.max = 5000,
              max.it = 5000, scale.tol = 1e-13, maxit.scale = 5000, nResample = 5000)
  list(data = name, formula = deparse1(formula), weighted = TRUE,
       rlm = unname(coef(summary(m))[, 1:2]), mm = unname(coef(summary(mm))[, 1:2]))
})

wages <- dataset("Wages")
set.seed(1)
drawn <- summary(rq(lwage ~ exp + wks + ed, 0.25, wages), se = "boot", R = 4000,
                 cluster = (seq_len(nrow(wages)) - 1) %/% 7 + 1)
write_reference("inference", c("MASS", "robustbase", "quantreg"), list(
  precision = precision, gradient = unname(coef(drawn)[, 2])
))
