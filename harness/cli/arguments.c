#include "harness/cli/command.h"

#include <stdlib.h>
#include <string.h>

/* The flag that `word` names. `*attached` is the value in "--name=value" or "-nvalue". */
static const struct flag *find_flag(const struct command *command, const char *word,
                                    const char **attached) {
    bool is_long = word[1] == '-';
    size_t length = strcspn(word + 2, "=");
    for (const struct flag *flag = command->flags; flag && flag->name; flag++) {
        if (is_long && strlen(flag->name) == length && !strncmp(flag->name, word + 2, length)) {
            *attached = word[2 + length] ? word + 3 + length : NULL;
            return flag;
        }
        if (!is_long && flag->letter == word[1]) {
            *attached = word[2] ? word + 2 : NULL;
            return flag;
        }
    }
    return NULL;
}

/* Takes the flag at `**cursor`, and leaves the cursor on the last word that it used. */
static bool take_flag(struct arguments *arguments, char ***cursor, struct alab_error *error) {
    char *word = **cursor;
    const char *value = NULL;
    const struct flag *flag = find_flag(arguments->command, word, &value);
    if (!flag && arguments->command->style == OPERANDS_FORWARDED) {
        array_push(&arguments->operands, word);
        return true;
    }
    if (!flag) return alab_refuse(error, "unknown flag '%s'", word);
    if (!flag->value && value) return alab_refuse(error, "--%s takes no value", flag->name);
    if (flag->value && !value) {
        value = *++*cursor;
        if (!value || !strcmp(value, "--"))
            return alab_refuse(error, "%s needs a value: %s", word, flag->value);
    }
    array_push(&arguments->given, (struct given_flag){flag, value ? value : ""});
    return true;
}

static bool take_rest(struct arguments *arguments, char **rest, struct alab_error *error) {
    enum operand_style style = arguments->command->style;
    if (style == OPERANDS_PROGRAM || style == OPERANDS_OR_PROGRAM) {
        arguments->program = rest;
        return *rest || alab_refuse(error, "a command must follow '--'");
    }
    for (; *rest; rest++) array_push(&arguments->operands, *rest);
    return true;
}

bool arguments_parse(struct arguments *arguments, const struct command *command, char **words,
                     struct alab_error *error) {
    *arguments = (struct arguments){.command = command, .typed = words};
    for (char **cursor = words + 1; *cursor && !arguments->wants_help; cursor++) {
        char *word = *cursor;
        if (!strcmp(word, "--")) return take_rest(arguments, cursor + 1, error);
        if (!strcmp(word, "--help") || !strcmp(word, "-h")) {
            arguments->wants_help = true;
        } else if (word[0] == '-' && word[1]) {
            if (!take_flag(arguments, &cursor, error)) return false;
        } else if (command->style == OPERANDS_PROGRAM) {
            return take_rest(arguments, cursor, error);
        } else {
            array_push(&arguments->operands, word);
        }
    }
    return true;
}

void arguments_free(struct arguments *arguments) {
    free(arguments->given.items);
    free(arguments->operands.items);
}

const char *arguments_value_at(const struct arguments *arguments, const char *name, size_t index) {
    for (size_t i = 0; i < arguments->given.count; i++) {
        const struct given_flag *given = &arguments->given.items[i];
        if (!strcmp(given->flag->name, name) && index-- == 0) return given->value;
    }
    return NULL;
}

const char *arguments_value(const struct arguments *arguments, const char *name) {
    const char *last = NULL, *value;
    for (size_t i = 0; (value = arguments_value_at(arguments, name, i)); i++) last = value;
    return last;
}

bool arguments_has(const struct arguments *arguments, const char *name) {
    return arguments_value_at(arguments, name, 0) != NULL;
}

text_list arguments_list(const struct arguments *arguments, const char *name) {
    text_list items = {0};
    const char *value;
    for (size_t i = 0; (value = arguments_value_at(arguments, name, i)); i++)
        text_list_split(&items, value);
    return items;
}

bool arguments_read(const struct arguments *arguments, const struct alab_option *option,
                    void *settings, struct alab_error *error) {
    const char *text = arguments_value(arguments, option->key);
    if (!text) text = option->initial;
    if (!text || alab_option_parse(option, text, (char *)settings + option->offset, error))
        return true;
    return alab_refuse(error, "--%s", error->message);
}
