# Prints tables/reference.json anew from the three public tables, with base R alone:
#
#     STREAMBMA_DATA=... Rscript tests/reference/reference.R > reference.json
#
# If the folder has a reference.json, the largest differences from it go to standard error.
# The per-model values follow docs/how-it-works/method.md, and use neither streambma nor RenewGLM.

RESPONSES <- c(pima = "type", birthwt = "low", saheart = "chd")
FIRST_BATCH <- 100
BATCH_SIZE <- 19

# The log prior of a model with `size` of the `p` terms, up to a constant.
LOG_PRIORS <- list(
  uniform = function(size, p) 0 * size,
  `beta-binomial` = function(size, p) lbeta(1 + size, 1 + p - size)
)

# A row for each model, and a column that says whether it holds each term.
all_models <- function(terms) {
  as.matrix(expand.grid(sapply(terms, function(term) c(FALSE, TRUE), simplify = FALSE)))
}

formula_of <- function(held, response) reformulate(c("1", names(held)[held]), response)

probabilities <- function(bic, log_prior = 0) {
  score <- log_prior - bic / 2
  weight <- exp(score - max(score))
  weight / sum(weight)
}

pips <- function(models, probability, digits) as.list(round(colSums(models * probability), digits))

offline <- function(table, response, models) {
  bic <- apply(models, 1, function(held) BIC(glm(formula_of(held, response), binomial, table)))
  lapply(LOG_PRIORS, function(log_prior) {
    probability <- probabilities(bic, log_prior(rowSums(models), ncol(models)))
    leading <- lapply(order(-probability)[1:3], function(i) {
      list(
        terms = as.list(colnames(models)[models[i, ]]),
        probability = round(probability[i], 8),
        bic = round(bic[i], 6)
      )
    })
    list(pips = pips(models, probability, 8), models = leading)
  })
}

# One model's summary after a batch. From no information, this is the batch's own maximum.
renew <- function(old, x, y) {
  beta <- old$beta
  for (iteration in 1:100) {
    chance <- plogis(drop(x %*% beta))
    information <- old$information + crossprod(x, x * chance * (1 - chance))
    gradient <- old$information %*% (old$beta - beta) + crossprod(x, y - chance)
    step <- drop(solve(information, gradient))
    if (max(abs(step)) < 1e-11) {
      moved <- beta - old$beta
      batch <- sum(dbinom(y, 1, chance, log = TRUE))
      return(list(
        beta = beta,
        information = information,
        plain = old$plain + batch,
        corrected = old$corrected + batch - sum(moved * old$information %*% moved) / 2
      ))
    }
    beta <- beta + step
  }
  stop("Newton's method did not converge")
}

per_model <- function(table, response, models) {
  n <- nrow(table)
  batches <- split(seq_len(n), pmax(0, ceiling((seq_len(n) - FIRST_BATCH) / BATCH_SIZE)))
  fits <- apply(models, 1, simplify = FALSE, function(held) {
    x <- model.matrix(formula_of(held, response), table)
    fit <- list(beta = numeric(ncol(x)), information = diag(0, ncol(x)), plain = 0, corrected = 0)
    for (rows in batches) fit <- renew(fit, x[rows, , drop = FALSE], table[rows, response])
    fit
  })
  pips_of <- function(likelihood) {
    bic <- sapply(fits, function(fit) -2 * fit[[likelihood]] + length(fit$beta) * log(n))
    pips(models, probabilities(bic), 6)
  }
  full <- fits[[nrow(models)]]
  list(
    first_batch = FIRST_BATCH,
    batch_size = BATCH_SIZE,
    pips_corrected = pips_of("corrected"),
    pips_plain = pips_of("plain"),
    full_model = list(
      terms = as.list(c("intercept", colnames(models))),
      coefficients = as.list(unname(round(full$beta, 6))),
      standard_errors = as.list(unname(round(sqrt(diag(solve(full$information))), 6)))
    )
  )
}

# A list with names is an object, and one without is an array. No name here needs escaping.
json <- function(value, indent = "") {
  if (is.character(value)) return(sprintf('"%s"', value))
  if (is.numeric(value)) return(format(value, digits = 15))
  inner <- paste0(indent, " ")
  keys <- if (is.null(names(value))) "" else sprintf('"%s": ', names(value))
  ends <- if (is.null(names(value))) c("[", "]") else c("{", "}")
  items <- paste0(inner, keys, vapply(value, json, "", inner), collapse = ",\n")
  paste0(ends[1], "\n", items, "\n", indent, ends[2])
}

# The strings and numbers of some JSON, in order.
tokens <- function(text) unlist(regmatches(text, gregexpr('"[^"]*"|-?[0-9][0-9.eE+-]*', text)))

compare <- function(found, expected) {
  is_text <- startsWith(found, '"')
  if (length(found) != length(expected) || any(found[is_text] != expected[is_text])) {
    stop("reference.json has other keys or other leading models")
  }
  kinds <- c("pips", "probability", "bic", "first_batch", "batch_size", "pips_corrected",
             "pips_plain", "coefficients", "standard_errors")
  kind <- match(gsub('"', "", found), kinds)
  kind <- kind[!is.na(kind)][cumsum(!is.na(kind))[!is_text]]
  differences <- abs(as.numeric(found[!is_text]) - as.numeric(expected[!is_text]))
  message("Largest differences from reference.json:")
  message(paste(sprintf("  %-16s %.2g", kinds, tapply(differences, kind, max)), collapse = "\n"))
}

folder <- file.path(Sys.getenv("STREAMBMA_DATA"), "tables")
if (!dir.exists(folder)) stop("set STREAMBMA_DATA to the public data (see docs/development.md)")

text <- json(sapply(names(RESPONSES), simplify = FALSE, function(name) {
  table <- read.csv(file.path(folder, paste0(name, ".csv")), stringsAsFactors = TRUE)
  response <- RESPONSES[[name]]
  models <- all_models(setdiff(names(table), response))
  values <- c(list(response = response), offline(table, response, models))
  if (name == "pima") values$`per-model` <- per_model(table, response, models)
  values
}))
writeLines(text)

known <- file.path(folder, "reference.json")
if (file.exists(known)) compare(tokens(text), tokens(readLines(known, warn = FALSE)))
