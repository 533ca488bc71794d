source("common.R")
suppressMessages(library(quantreg))
options(warn = -1)

models <- list(
  engel = foodexp ~ income,
  # In basis points: R takes an absolute 1.5e-8 off the gaps behind its nid errors.
  barro = I(10000 * y_net) ~ lgdp2 + mse2 + lexp2 + Iy2 + gcony2,
  airquality = Ozone ~ Solar_R + Wind + Temp
)
fits <- tests <- processes <- list()
for (name in names(models)) for (weighted in c(FALSE, TRUE)) {
  d <- dataset(name)
  d$w <- if (weighted) uneven(nrow(d)) else 1
  formula <- models[[name]]
  key <- list(data = name, formula = deparse1(formula), weighted = weighted)
  fit_at <- function(tau, f = formula) {
    if (weighted) rq(f, tau, d, weights = w) else rq(f, tau, d)
  }
  for (tau in c(0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98)) {
    fit <- fit_at(tau)
    errors <- function(se, ...) {
      tryCatch(unname(summary(fit, se = se, ...)$coefficients[, 2]), error = function(e) NA)
    }
    # R's rank inversion steps by an absolute amount too, and needs the smaller unit.
    unit <- if (name == "barro") 10000 else 1
    small <- if (name == "barro") fit_at(tau, update(formula, y_net ~ .)) else fit
    rank <- unit * unname(summary(small, se = "rank", alpha = 0.1)$coefficients[, 2:3])
    rank[abs(rank) > 1e300] <- NA
    fits[[length(fits) + 1]] <- c(key, list(
      q = tau, params = unname(coef(fit)), aic = AIC(fit)[1],
      objective = sum((if (weighted) fit$weights else 1) * resid(fit) * (tau - (resid(fit) < 0))),
      iid = errors("iid"), nid = errors("nid"), kernel = errors("ker"),
      nid_bofinger = errors("nid", hs = FALSE), rank = rank
    ))
  }
  if (weighted) next
  d <- na.omit(d)
  slopes <- anova(fit_at(0.25), fit_at(0.5), fit_at(0.75))$table
  smaller <- as.formula(paste(deparse1(formula[[2]]), "~", c(all.vars(formula)[-1:-2], 1)[1]))
  nested <- if (name != "engel") as.list(anova(fit_at(0.5), fit_at(0.5, smaller))$table)
  tests[[name]] <- c(key, list(slopes = as.list(slopes), smaller = deparse(smaller), nested = nested))
  solution <- rq(formula, tau = -1, data = d)$sol
  processes[[name]] <- c(key, list(levels = solution[1, ], params = unname(solution[-1:-3, ])))
}
write_reference("quantreg", "quantreg", list(fits = fits, tests = tests, processes = processes))
