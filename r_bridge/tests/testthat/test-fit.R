formula <- Y ~ age + L1 + L2 | A1 + A2

events <- function(...) {
  d <- simulate_cohort(600, 3, outcome = "event", censoring = TRUE, long = TRUE, seed = 1)$data
  d$half <- d$id %% 2 == 0
  quietly(gcomp(event(Y) ~ L | A | censored(C), d, id = id, time = visit, ...))
}

test_that("a saved fit needs no Python", {
  needs_python()
  skip_if_not_installed("broom")
  fit <- events(by = half)
  use <- function(fit) {
    list(
      capture.output(print(fit), summary(fit)), coef(fit), vcov(fit), confint(fit, simultaneous = TRUE), nobs(fit),
      weights(fit), as.data.frame(fit), broom::tidy(fit), broom::glance(fit), contrast(fit, TRUE, FALSE),
      restricted_mean(fit), diagnostics(fit), balance(fit), capture.output(models(fit))
    )
  }
  expected <- use(fit)
  file <- tempfile()
  saveRDS(fit, file)
  transport <- session$transport
  on.exit(session$transport <- transport)
  session$transport <- function(request) stop("Python was called.")
  expect_identical(use(readRDS(file)), expected)
  fit$format <- 99L
  expect_refusal(coef(fit), "This fit has format 99")
})

test_that("a fit made inside a function does not keep that function's objects", {
  needs_python()
  make <- function(ballast) {
    size <- 2
    force(ballast)
    gcomp(Y ~ poly(age, size) | A1, cohort())
  }
  fit <- make(numeric(1e6))
  expect_lt(length(serialize(fit, NULL)), 1e6)
  expect_equal(coef(update(fit, . ~ . + L1)), coef(gcomp(Y ~ poly(age, 2) + L1 | A1, cohort())))
})

test_that("the accessors agree with one another", {
  needs_python()
  skip_if_not_installed("broom")
  fit <- gcomp(formula, cohort(), regime = list(all = always(1), never()), estimator = c("ipw", "mr"))
  expect_named(coef(fit), c("all:ipw", "all:mr", "never():ipw", "never():mr"))
  expect_equal(crossprod(fit$influence), vcov(fit))
  last <- subset(weights(fit), regime == "all" & visit == 2)
  expect_equal(mean(last$raw * cohort()$Y[last$unit]), coef(fit)[["all:ipw"]])
  tidied <- broom::tidy(fit, conf.level = 0.8)
  expect_equal(cbind(tidied$conf.low, tidied$conf.high), unname(confint(fit, level = 0.8)))
  expect_equal(tidied$std.error, unname(sqrt(diag(vcov(fit)))))
  expect_equal(dimnames(confint(fit, "all:mr")), list("all:mr", c("2.5 %", "97.5 %")))
  expect_equal(contrast(fit, always(1), never()), contrast(fit, "all", "never()"))
  expect_equal(contrast(fit)$estimate, unname(coef(fit)[1:2] - coef(fit)[3:4]))
  expect_equal(coef(summary(fit))[, "Estimate"], coef(fit))
})

test_that("regimes that differ only in a constant are told apart", {
  needs_python()
  rules <- lapply(c(low = -0.5, high = 0.5), function(limit) dynamic("L[t] > limit"))
  fit <- quietly(gcomp(formula, cohort(), regime = c(rules, never())))
  expect_equal(contrast(fit, rules$high, never())$estimate, coef(fit)[["high"]] - coef(fit)[["never()"]])
  expect_equal(coef(fit)[["high"]], unname(coef(quietly(gcomp(formula, cohort(), regime = dynamic(L[t] > 0.5))))))
})

test_that("the methods refuse what they cannot honour", {
  needs_python()
  fit <- gcomp(formula, cohort())
  expect_refusal(confint(fit, alpha = 0.1), "no argument 'alpha'")
  expect_refusal(summary(fit, level = 95), "between 0 and 1")
  expect_refusal(confint(fit, level = 0.5, simultaneous = TRUE), "0.9, 0.95, 0.99")
  expect_refusal(contrast(fit, "allways(1)", "never()"), "Did you mean 'always(1)'?")
  expect_refusal(contrast(fit, never(), never()), "two different regimes")
  expect_refusal(contrast(fit, between = 1:2), "by=")
  expect_refusal(restricted_mean(fit), "needs event(...)")
  expect_refusal(natural_course(fit), "estimator='gformula'")
  expect_refusal(plot(fit, "risk"), "needs event(...)")
  expect_refusal(plot(fit, colour = 2), "no option 'colour'")
})

test_that("update() changes options and each part of the formula", {
  needs_python()
  d <- cohort()
  fit <- gcomp(Y ~ age + L1 | A1, d, estimator = "ice")
  expect_equal(coef(update(fit, estimator = NULL)), coef(gcomp(Y ~ age + L1 | A1, d)))
  expect_equal(coef(update(fit, . ~ . - age)), coef(gcomp(Y ~ L1 | A1, d, estimator = "ice")))
  expect_equal(coef(update(fit, . ~ . + L2 | . + A2)), coef(gcomp(formula, d, estimator = "ice")))
  expect_equal(nobs(update(fit, data = d[1:300, ])), 300)
})

test_that("trimming() fits again, but only on the same data", {
  needs_python()
  d <- cohort()
  w <- runif(400)
  fit <- gcomp(formula, d, weights = w)
  trimmed <- trimming(fit, 0.2, level = 0.9)
  expect_equal(trimmed[-1], as.data.frame(quietly(update(fit, trim = 0.2)), level = 0.9))
  d$Y[1:20] <- 0
  expect_refusal(trimming(fit), "does not reproduce")
  expect_equal(trimming(fit, 0, data = cohort())$estimate, unname(coef(fit)))
})

test_that("each plot draws the fit's numbers, and leaves the margins as they were", {
  needs_python()
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  margins <- par("mar")
  fit <- events(by = half, trim = 0.2)
  expect_equal(plot(fit, simultaneous = TRUE), as.data.frame(fit, simultaneous = TRUE))
  ratios <- subset(contrast(fit, scale = "ratio"), time == 3)
  expect_equal(plot(fit, "estimates", reference = never(), scale = "ratio")$estimate, ratios$estimate)
  expect_equal(plot(fit, "weights")$max, diagnostics(fit)$max_weight)
  expect_equal(plot(fit, "followers"), diagnostics(fit))
  expect_equal(unique(plot(fit, "balance", terms = 1, group = TRUE)$group), TRUE)
  simulated <- events(estimator = "gformula", variance = "none", draws = 500)
  expect_equal(plot(simulated, "natural_course")$variable, rep("risk", 3))
  expect_equal(nrow(plot(simulated, "estimates")), 2)
  expect_equal(par("mar"), margins)
})

test_that("a curve that stops early has no restricted mean, until follow-up ends sooner", {
  d <- data.frame(A1 = rep(0:1, each = 100), A2 = rep(1:0, c(20, 180)), Y1 = c(1, 0, 0, 0), Y2 = c(1, 1, 0, 0))
  d <- transform(d, A3 = A2, Y3 = c(1, 1, 1, 0))
  run <- function(formula) restricted_mean(suppressWarnings(gcomp(formula, d)))$estimate
  expect_warning(means <- run("event(Y1 + Y2 + Y3) ~ 1 | A1 + A2 + A3"), "stops early", class = "gcomp_warning")
  expect_equal(means, c(NA, 1 + 3 / 4 + 1 / 2))
  expect_equal(expect_silent(run("event(Y1 + Y2) ~ 1 | A1 + A2")), rep(1 + 3 / 4, 2))
})
