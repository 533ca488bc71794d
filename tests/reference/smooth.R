source("common.R")
suppressMessages(library(VGAM))
options(warn = -1)

expectiles <- list()
for (key in list(
  list(data = "engel", formula = "foodexp ~ income"),
  list(data = "stackloss", formula = "stack_loss ~ air_flow + water_temp + acid_conc"),
  list(data = "hills", formula = "time ~ dist + climb")
)) for (q in c(0.05, 0.3, 0.8, 0.99)) for (weighted in c(FALSE, TRUE)) {
  d <- dataset(key$data)
  d$w <- if (weighted) uneven(nrow(d)) else 1
  fit <- vglm(as.formula(key$formula), amlnormal(w.aml = q / (1 - q)), d, weights = w,
              epsilon = 1e-13, maxit = 200)
  expectiles[[length(expectiles) + 1]] <- c(key, list(
    q = q, weighted = weighted, params = unname(coef(fit))
  ))
}

smooths <- list()
for (key in list(
  list(data = "cars", formula = "dist ~ speed"),
  list(data = "mcycle", formula = "accel ~ times"),
  list(data = "aircraft", formula = "Y ~ X1 + X3"),
  list(data = "birth_rates", formula = "birth_rate ~ death_rate")
)) for (setting in list(c(0.75, 2), c(0.5, 1), c(0.4, 0), c(1.5, 2))) for (kind in 1:4) {
  d <- dataset(key$data)
  robust <- kind %% 2 == 0
  weighted <- kind > 2
  d$w <- if (weighted) uneven(nrow(d)) else 1
  fit <- loess(as.formula(key$formula), d, w, span = setting[1], degree = setting[2],
               family = if (robust) "symmetric" else "gaussian",
               surface = "direct", statistics = "exact")
  new <- d[1:3, all.vars(as.formula(key$formula))[-1], drop = FALSE] * 1.013
  predicted <- predict(fit, new, se = TRUE)
  smooths[[length(smooths) + 1]] <- c(key, list(
    span = setting[1], degree = setting[2], robust = robust, weighted = weighted,
    fitted = unname(fitted(fit)), new = as.list(new), predicted = unname(predict(fit, new)),
    se = unname(predicted$se.fit), scale = fit$s, edf = fit$trace.hat
  ))
}

x <- dataset("engel")$income
spots <- dataset("sunspots")$sunspots
write_reference("smooth", "VGAM", list(
  expectiles = expectiles, loess = smooths,
  slices = unname(co.intervals(x, 6, 0.3)), bandwidth = bw.nrd0(x),
  acf = c(acf(spots, 8, plot = FALSE)$acf)[-1], pacf = c(pacf(spots, 8, plot = FALSE)$acf)
))
