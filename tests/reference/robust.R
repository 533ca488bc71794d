source("common.R")
suppressMessages({library(MASS); library(robustbase); library(sandwich)})
options(warn = -1)

models <- list(
  hbk = y ~ x1 + x2 + x3,
  stars = log_light ~ log_temperature,
  stackloss = stack_loss ~ air_flow + water_temp + acid_conc,
  hills = time ~ dist + climb,
  phones = calls ~ year,
  coleman = Y ~ salaryP + fatherWc + sstatus + teacherSc + motherLev,
  salinity = Y ~ X1 + X2 + X3,
  aircraft = Y ~ X1 + X2 + X3 + X4,
  delivery = delTime ~ n_prod + distance,
  wood = y ~ x1 + x2 + x3 + x4 + x5,
  cars = dist ~ speed - 1,
  barro = y_net ~ lgdp2 + mse2 + lexp2 + Iy2 + gcony2 - 1
)
norms <- list(bisquare = psi.bisquare, huber = psi.huber, hampel = psi.hampel)
# The defaults stop near 1e-4 (rlm) and 1e-7 (lmrob); these run on to the fixed point.
tight <- lmrob.control(refine.tol = 1e-12, rel.tol = 1e-12, k.max = 5000, max.it = 5000,
                       scale.tol = 1e-13, maxit.scale = 5000, nResample = 5000)
m <- mm <- trimmed <- ols <- list()
for (name in names(models)) {
  d <- dataset(name)
  formula <- models[[name]]
  key <- list(data = name, formula = deparse1(formula))
  for (norm in names(norms)) {
    fit <- rlm(formula, d, psi = norms[[norm]], acc = 1e-13, maxit = 5000)
    m[[length(m) + 1]] <- c(key, list(
      norm = norm, params = I(unname(coef(fit))), scale = fit$s,
      bse = I(unname(summary(fit)$coefficients[, 2]))
    ))
  }
  set.seed(1)
  fit <- lmrob(formula, d, control = tight)
  mm[[name]] <- c(key, list(
    params = I(unname(coef(fit))), bse = I(unname(sqrt(diag(vcov(fit))))), scale = fit$scale,
    rsquared = summary(fit)$r.squared
  ))
  lts <- ltsReg(formula, d, mcd = FALSE)
  X <- model.matrix(formula, d)
  raw <- model.response(model.frame(formula, d)) - X %*% lts$raw.coefficients
  median_fit <- lqs(formula, d, method = "lqs", quantile = nrow(d) %/% 2 + 1)
  trimmed[[name]] <- c(key, list(
    lts_objective = sum(sort(raw^2)[seq_len(lts$quan)]), h = lts$quan, raw_scale = lts$raw.scale,
    params = I(unname(coef(lts))),
    # Least squares on the rows behind those coefficients; summary.lts flags the rows anew.
    bse = I(unname(summary(lm(formula, d[lts$raw.weights == 1, ]))$coefficients[, 2])),
    lms_objective = sort(resid(median_fit)^2)[[nrow(d) %/% 2 + 1]]
  ))
}

d <- dataset("hills")
d$w <- uneven(nrow(d))
fit <- lm(models$hills, d, weights = w)
errors <- function(matrix) unname(sqrt(diag(matrix)))
first <- seq_len(nrow(d)) %% 7
second <- seq_len(nrow(d)) %/% 4
ols <- list(
  data = "hills", formula = deparse1(models$hills), weighted = TRUE,
  bse = c(list(nonrobust = errors(vcov(fit))), sapply(
    paste0("HC", 0:3), function(type) errors(vcovHC(fit, type)), simplify = FALSE
  )),
  cluster = errors(vcovCL(fit, first, "HC1")),
  two_way = errors(vcovCL(fit, data.frame(first, second), "HC1", multi0 = FALSE)),
  hac = errors(NeweyWest(fit, lag = 3, prewhite = FALSE)),
  influence = unname(cbind(influence.measures(fit)$infmat, rstandard(fit), rstudent(fit))),
  interval = unname(predict(fit, d[1:3, ], interval = "prediction", weights = 2))
)
set.seed(1)
hbk_mcd <- covMcd(dataset("hbk")[c("x1", "x2", "x3")])
write_reference("robust", c("MASS", "robustbase", "sandwich"), list(
  rlm = m, mm = mm, trimmed = trimmed, ols = ols, hbk_distances = sqrt(unname(hbk_mcd$mah))
))
