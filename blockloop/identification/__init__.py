"""From a plant's log to a linear model, with nothing asked of the user but the columns.

- `measurements`: the logs as arrays. `diagnosis` names what is wrong with them.
- `validation`: which rows an estimate does not see, and when one model predicts them better than another.
- `estimate`: what a fitted model of any family offers.
- `paths`, `noise`, `scanning`, `output_error`, `parsimony`, `process_search`, `process`: process models, bottom up.
- `sampling`, `arx`, `subspace`: the sampled families.
- `identifying`, `result`: `identify` and what it returns.
"""
