"""What a reader has to say travels in its frame's `attrs`, under these keys."""

# A list of sentences, which the summary repeats.
FILE_NOTES = "anofa_file_notes"
# A list of all the file's column names; there only if some of the columns were not read.
FILE_COLUMNS = "anofa_file_columns"
# {column: {level: number}}, for the categorical columns that the file stores as labelled codes.
VALUE_CODES = "anofa_value_codes"
