# The lasso, linear constraints and smoothing splines of R's quantreg.
source("common.R")
suppressMessages(library(quantreg))

loss <- function(r, q) sum(r * (q - (r < 0)))

barro <- dataset("barro")
X <- model.matrix(y_net ~ ., barro)
lasso <- lapply(c(0.25, 0.5), function(q) {
  # R halves its lambda, and does not divide the loss by n.
  lambda <- c(0, 2 * nrow(X) * 0.02 * apply(X[, -1], 2, function(x) sqrt(mean((x - mean(x))^2))))
  fit <- rq(y_net ~ ., q, barro, method = "lasso", lambda = lambda, eps = 1e-10)
  list(q = q, lam = 0.02, coef = unname(coef(fit)), formula = paste0(
    "Q('y_net') ~ ", paste0("Q('", colnames(X)[-1], "')", collapse = " + ")
  ))
})

air <- na.omit(dataset("airquality"))
R <- rbind(c(0, 1, 0, 0), c(0, 0, -1, -1), c(0, 0, 1, 0))
r <- c(-2, -1, 0.5)
fnc <- lapply(c(0.2, 0.75), function(q) {
  fit <- rq(Ozone ~ Wind + Temp + Day, q, air, method = "fnc", R = R, r = r, eps = 1e-10)
  list(q = q, R = R, r = r, coef = unname(coef(fit)))
})

mcycle <- dataset("mcycle")
engel <- dataset("engel")
spline <- function(data, x, y, q, lam, shape, constraint) {
  fit <- rqss(y ~ qss(x, lambda = lam, constraint = constraint), q, data.frame(x, y))
  at <- sort(unique(x))
  curve <- drop(predict(fit, data.frame(x = at)))
  roughness <- sum(abs(diff(diff(curve) / diff(at))))
  objective <- loss(y - fitted(fit), q) + lam / 2 * roughness
  list(data = data, q = q, lam = lam, shape = shape, objective = objective, fitted = drop(fitted(fit)))
}
splines <- list(
  spline("mcycle", mcycle$times, mcycle$accel, 0.5, 1.3, NA, "N"),
  spline("mcycle", mcycle$times, mcycle$accel, 0.9, 0.7, NA, "N"),
  spline("engel", engel$income, engel$foodexp, 0.25, 100, "increasing", "I"),
  spline("engel", engel$income, engel$foodexp, 0.75, 50, "concave", "C")
)

write_reference("penalties", "quantreg", list(lasso = lasso, fnc = fnc, splines = splines))
