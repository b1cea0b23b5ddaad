#ifndef HARNESS_RECORD_SHELL_WORDS_H
#define HARNESS_RECORD_SHELL_WORDS_H

/* One line, free of control characters, that bash would split into these words. `words` is
 * null-terminated; the caller frees the result. */
char *shell_words(char *const *words);

#endif
