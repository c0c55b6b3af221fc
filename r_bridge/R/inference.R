# Intervals and contrasts, as in Python's gcomp.inference. A set of estimates is a list of keys, values,
# covariance and the scale on which its intervals are formed. It may have bootstrap replicates, and the parts
# `pieces` and `between`, which give t intervals their degrees of freedom.

SCALES <- list(
  identity = list(forward = identity, back = identity, slope = function(x) rep(1, length(x))),
  log = list(forward = log, back = exp, slope = function(x) 1 / x),
  logit = list(forward = stats::qlogis, back = stats::plogis, slope = function(p) 1 / (p * (1 - p)))
)
LINKS <- c(difference = "identity", ratio = "log", odds_ratio = "logit")
SIGNS <- c(difference = "%s - %s", ratio = "%s / %s", odds_ratio = "odds(%s) / odds(%s)",
           hazard_ratio = "hazard(%s) / hazard(%s)")

std_errors <- function(estimates) sqrt(pmax(unname(diag(estimates$covariance)), 0))

degrees <- function(estimates) {
  noise <- numeric(length(estimates$values))
  if (!is.null(estimates$pieces)) {
    squares <- estimates$pieces^2
    total <- rowSums(squares)
    spread <- rowSums(squares^2)
    if (estimates$scale == "logit") spread <- spread - ifelse(total > 0, rowSums(estimates$pieces^3)^2 / total, 0)
    noise <- noise + pmax(spread / 2, total^2 / pmax(rowSums(squares > 0) - 1, 1))
  }
  if (!is.null(estimates$between)) noise <- noise + rowSums(estimates$between^2)^2 / (ncol(estimates$between) - 1)
  pmax(ifelse(noise > 0, std_errors(estimates)^4 / noise, Inf), 1)
}

p_values <- function(estimates) 2 * stats::pt(-abs(estimates$values / std_errors(estimates)), degrees(estimates))

# Smooth functions of the estimates, by the delta method. `replicates` holds them for each replicate.
derived <- function(estimates, keys, values, jacobian, replicates) {
  # An estimate that is missing must not spoil those that do not depend on it.
  known <- !is.na(estimates$values)
  slopes <- jacobian[, known, drop = FALSE]
  mapped <- function(part) if (!is.null(part)) slopes %*% part[known, , drop = FALSE]
  covariance <- mapped(estimates$covariance)[, known, drop = FALSE] %*% t(slopes)
  row.names(keys) <- NULL
  list(
    keys = keys, values = values, covariance = covariance, replicates = replicates,
    scale = "identity", pieces = mapped(estimates$pieces), between = mapped(estimates$between),
    # The jacobian from the fit's own estimates, which gives contrasts made apart their joint covariance.
    root = mapped(if (is.null(estimates$root)) diag(length(known)) else estimates$root)
  )
}

# Percentile intervals after a bootstrap, else Wald. A value beyond the scale's edge gets a plain one.
intervals <- function(estimates, level, simultaneous = FALSE) {
  check_level(level)
  check_flag(simultaneous, "simultaneous")
  if (!is.null(estimates$unprojected)) return(monotone_intervals(estimates, level, simultaneous))
  if (simultaneous) {
    band <- estimates$bands[[text_of(level)]]
    if (is.null(band)) {
      refuse("option", "A fit holds simultaneous intervals at the levels ", some(names(estimates$bands)), ".")
    }
    return(band)
  }
  tails <- 0.5 + c(-0.5, 0.5) * level
  limits <- if (is.null(estimates$replicates)) wald(estimates, tails) else percentiles(estimates$replicates, tails)
  # A probability estimated as 0 or 1 has the exact limit for no events, which its standard error encodes.
  edge <- which(estimates$scale == "logit" & pmin(abs(estimates$values), abs(1 - estimates$values)) < 1e-9)
  ends <- round(estimates$values[edge])
  inner <- abs(ends - 1 + (1 - stats::qnorm(0.975) * std_errors(estimates)[edge])^log(tails[1], 0.025))
  limits[edge, ] <- c(pmin(ends, inner), pmax(ends, inner))
  limits
}

percentiles <- function(replicates, tails) t(apply(replicates, 2, stats::quantile, tails, names = FALSE, na.rm = TRUE))

wald <- function(estimates, tails) {
  scale <- SCALES[[estimates$scale]]
  margins <- outer(std_errors(estimates) * stats::qt(tails[2], degrees(estimates)), c(-1, 1))
  centre <- suppressWarnings(scale$forward(estimates$values))
  limits <- scale$back(centre + margins * scale$slope(estimates$values))
  limits[!is.finite(centre), ] <- (estimates$values + margins)[!is.finite(centre), ]
  if (!is.null(estimates$between) && estimates$scale == "logit") {
    # Where only some imputed copies have an event, the logit would stretch the interval over nearly all of 0 to 1.
    mixed <- which(is.finite(centre) & rowSums(abs(estimates$between) > 1e-9) > 0)
    limits[mixed, 1] <- pmax(limits[, 1], 1 - 6 * (1 - estimates$values) + margins[, 1])[mixed]
    limits[mixed, 2] <- pmin(limits[, 2], 6 * estimates$values + margins[, 2])[mixed]
  }
  limits
}

estimate_frame <- function(estimates, level, simultaneous = FALSE) {
  limits <- intervals(estimates, level, simultaneous)
  cbind(
    estimates$keys, estimate = estimates$values, std_error = std_errors(estimates), conf_low = limits[, 1],
    conf_high = limits[, 2]
  )
}

contrast <- function(fit, a = NULL, b = NULL, scale = "difference", level = 0.95, between = NULL) {
  compare(checked(fit), fit$estimates, a, b, scale, level, between)
}

restricted_mean <- function(fit, a = NULL, b = NULL, scale = "difference", level = 0.95) {
  means <- available(checked(fit)$restricted_mean)
  if (anyNA(means$values)) caution("A curve that stops early has no restricted mean. End follow-up sooner.")
  if (!is.null(a) || !is.null(b)) return(compare(fit, means, a, b, scale, level))
  if (!missing(scale)) refuse("option", "scale= is the scale of a contrast. Name the two regimes, as a and b.")
  estimate_frame(means, level)
}

# With no `a`, every other regime against `b`, which is by default the last.
compare <- function(fit, estimates, a, b, scale, level, between = NULL) {
  check_choice(scale, "scale", names(if (is.null(estimates$keys$follow_up)) SIGNS else LINKS))
  if (!is.null(between) && (is.null(fit$labels$by) || length(between) != 2)) {
    refuse("option", "between= takes two levels of the column given as by=.")
  }
  regimes <- unique(estimates$keys$regime)
  b <- if (is.null(b)) regimes[length(regimes)] else key_name(b, fit)
  others <- if (is.null(a)) setdiff(regimes, b) else key_name(a, fit)
  if (!length(others)) refuse("option", "A contrast needs two different regimes.")
  groups <- if (!is.null(between)) vapply(seq_len(2), function(i) key_name(between[[i]], fit), "")
  parts <- lapply(others, function(a) {
    column <- if (a %in% regimes || is.null(estimates$keys$group)) "regime" else "group"
    linked <- if (scale == "hazard_ratio") {
      log_hazard_ratios(fit, a, b)
    } else {
      subtract(on_link(estimates, LINKS[[scale]]), column, c(a, b), SIGNS[[scale]])
    }
    contrast_frame(linked, groups, scale, level)
  })
  new_contrast(parts, estimates, fit, scale, level)
}

# A regime's name in the fit, from the name or the regime itself; or a group's, from its level.
key_name <- function(x, fit) {
  if (inherits(x, "gcomp_regime")) {
    wanted <- regime_requests(x, fit$table)[[1]]
    is_same <- same_regimes(wanted, fit)
    regimes <- unique(fit$estimates$keys$regime)
    return(if (length(is_same) == length(regimes) && any(is_same)) regimes[is_same][1] else wanted$text)
  }
  if (!is.atomic(x) || length(x) != 1 || is.na(x)) {
    refuse("option", "Name one regime or group at a time, not ", shown(x), ".")
  }
  text_of(x)
}

# Differences on the link's scale, compared between two `groups` if any, as a frame on the contrast's own scale.
contrast_frame <- function(linked, groups, scale, level) {
  remarks <- linked$remarks
  if (!is.null(groups)) linked <- subtract(linked, "group", groups, SIGNS[[scale]])
  if (all(linked$undefined) && scale %in% c("ratio", "odds_ratio")) {
    needs <- if (scale == "ratio") "positive estimates" else "estimates strictly between 0 and 1"
    refuse("option", "scale='", scale, "' needs ", needs, ". Use scale='difference'.")
  }
  frame <- estimate_frame(linked, level)
  frame$statistic <- frame$estimate / frame$std_error
  frame$p_value <- p_values(linked)
  if (scale != "difference") {
    frame[c("estimate", "conf_low", "conf_high")] <- exp(frame[c("estimate", "conf_low", "conf_high")])
    frame$std_error <- frame$std_error * frame$estimate
  }
  frame[linked$undefined, setdiff(names(frame), names(linked$keys))] <- NA
  frame[names(remarks)] <- remarks
  structure(frame, linked = linked)
}

# The estimates on the scale on which they are subtracted, and which of them have no value there.
on_link <- function(estimates, link) {
  scale <- SCALES[[link]]
  values <- suppressWarnings(scale$forward(estimates$values))
  undefined <- !is.finite(values)
  slopes <- replace(scale$slope(estimates$values), undefined, 0)
  replicates <- estimates$replicates
  if (!is.null(replicates) && link != "identity") {
    if (!all(is.finite(suppressWarnings(scale$forward(replicates[, !undefined]))))) {
      caution(paste0(
        "Some bootstrap replicates have no value on this scale. They count as the most extreme, so a limit may be ",
        "unbounded. Prefer scale='difference'."
      ))
    }
    # A replicate at the edge, such as a risk of 0, still counts as the most extreme.
    replicates <- scale$forward(pmin(pmax(replicates, 1e-100), if (link == "logit") 1 - 1e-16 else Inf))
  }
  linked <- derived(estimates, estimates$keys, replace(values, undefined, 0), diag(slopes, length(slopes)), replicates)
  c(linked, list(undefined = undefined))
}

subtract <- function(estimates, column, pair, sign) {
  a <- rows_of(estimates$keys, column, pair[1])
  b <- rows_of(estimates$keys, column, pair[2])
  if (pair[1] == pair[2]) refuse("option", "A contrast needs two different ", column, "s.")
  keys <- estimates$keys[a, ]
  keys[[column]] <- sprintf(sign, pair[1], pair[2])
  each <- diag(length(estimates$values))
  r <- estimates$replicates
  difference <- derived(
    estimates, keys, estimates$values[a] - estimates$values[b], each[a, , drop = FALSE] - each[b, , drop = FALSE],
    if (!is.null(r)) r[, a, drop = FALSE] - r[, b, drop = FALSE]
  )
  c(difference, list(undefined = estimates$undefined[a] | estimates$undefined[b]))
}

rows_of <- function(keys, column, name) {
  rows <- which(text_of(keys[[column]]) == name)
  if (!length(rows)) {
    valid <- unique(c(keys$regime, text_of(keys$group)))
    refuse("option", "There is no ", column, " '", name, "'. Choose from ", some(valid), ".", nearest(name, valid))
  }
  rows
}
