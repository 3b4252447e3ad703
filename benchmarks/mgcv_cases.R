# Writes tests/reference/mgcv.json. Run it from the repository's root, with mgcv, survival, survey
# and jsonlite installed:  Rscript benchmarks/mgcv_cases.R
suppressMessages({library(mgcv); library(survival); library(survey); library(jsonlite)})
set.seed(29)
n <- 160; k <- 8; groups <- 12
walks <- function() round(t(apply(matrix(rnorm(n * k), n), 1, cumsum)) / 2, 3)
A <- walks(); B <- walks(); z <- round(rnorm(n), 3); id <- rep(seq_len(groups), length.out = n)
Z <- model.matrix(~ factor(id) - 1)
S <- crossprod(diff(diag(k), differences = 2))
eta <- drop(A %*% sin(1.2 * 1:k) + B %*% ((1:k - 4.5)^2 / 12 - 0.45)) + 0.4 * z + 0.8 * rnorm(groups)[id]
w <- sample(1:3, n, TRUE); exposure <- round(runif(n, -0.5, 0.5), 3)
time <- round(rexp(n, exp(eta)), 8); event <- rbinom(n, 1, 0.75)
cases <- list(
  gaussian = list(y = round(eta + rnorm(n) / sqrt(w), 3), weights = w, family = gaussian()),
  binomial = list(y = rbinom(n, w, plogis(eta)) / w, weights = w, family = binomial()),
  poisson = list(y = rpois(n, exp(eta / 2 + exposure)), offset = exposure, family = poisson()),
  cox = list(y = time, events = event, family = cox.ph())
)
for (name in names(cases)) {
  own <- cases[[name]]; y <- own$y
  given <- if (name == "cox") event else if (is.null(own$weights)) rep(1, n) else own$weights
  shift <- if (is.null(own$offset)) rep(0, n) else own$offset
  fit <- gam(y ~ z + A + B + Z + offset(shift), family = own$family, weights = given, method = "REML",
             paraPen = list(A = list(S), B = list(S), Z = list(diag(groups))),
             control = gam.control(epsilon = 1e-10, newton = list(conv.tol = 1e-9)))
  own$family <- NULL
  cases[[name]] <- c(own, list(coefs = unname(coef(fit)), df = sum(fit$edf), lam = unname(fit$sp),
                               covariance = signif(unname(fit$Vp), 7)))
}
tied <- ceiling(rank(time) / 8); sampling <- round(exp(rnorm(n) / 2), 3); x <- A[, 3]
described <- function(fit) list(coefs = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))
plain <- coxph(Surv(tied, event) ~ z + x, weights = w, robust = FALSE)
ties <- c(described(plain), list(times = tied, deviance = -2 * coxph(Surv(tied, event) ~ z + x)$loglik[2],
                                 residuals = unname(residuals(plain))))
clustered <- described(coxph(Surv(tied, event) ~ z + x, weights = sampling, cluster = id))
survey <- described(svyglm(event ~ z + x, svydesign(~1, weights = sampling, data = data.frame(event, z, x)),
                           family = quasibinomial()))
versions <- sapply(c("mgcv", "survival", "survey"), function(p) as.character(packageVersion(p)))
write_json(list(versions = as.list(versions), A = A, B = B, z = z, id = id - 1, S = S, weights = w,
                sampling = sampling, cases = cases, ties = ties, clustered = clustered, survey = survey),
           "tests/reference/mgcv.json", digits = 10, auto_unbox = TRUE)
