"""What a reader has to say travels with its frame, so that the summary can repeat it."""

FILE_NOTES = "anofa_file_notes"
