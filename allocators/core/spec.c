/* Splits NAME[:key=value]... and applies it to a settings struct. */
#include <alloclab/options.h>

#include <string.h>
#include <strings.h>

struct pair {
    char key[ALAB_OPTION_TEXT_BYTES + 64];
    const char *value; /* points into `key`, past its terminator */
};

/* Reads the pair at `*cursor` and steps over the colon after it; null after the last pair. */
static bool take_pair(const char **cursor, struct pair *pair, struct alab_error *error) {
    const char *text = *cursor;
    size_t length = strcspn(text, ":");
    if (length >= sizeof pair->key) return alab_refuse(error, "'%.40s...' is too long", text);
    memcpy(pair->key, text, length);
    pair->key[length] = '\0';
    *cursor = text[length] ? text + length + 1 : NULL;
    char *equals = strchr(pair->key, '=');
    if (!equals) return alab_refuse(error, "expected key=value, found '%s'", pair->key);
    *equals = '\0';
    pair->value = equals + 1;
    return true;
}

static bool is_preset(const struct alab_schema *schema, const struct pair *pair) {
    return schema->presets && strcasecmp(pair->key, "preset") == 0;
}

static bool refuse_key(const struct alab_schema *schema, const char *key,
                       struct alab_error *error) {
    alab_error_set(error, ALAB_ERROR_USAGE, "unknown key '%s'; valid keys:", key);
    const struct alab_option *option = schema->options;
    if (!(option && option->key) && !schema->presets) alab_error_append(error, " none");
    for (; option && option->key; option++) alab_error_append(error, " %s", option->key);
    if (schema->presets) alab_error_append(error, " preset");
    return false;
}

static bool apply_pair(const struct pair *pair, const struct alab_schema *schema, char *settings,
                       struct alab_error *error) {
    for (const struct alab_option *option = schema->options; option && option->key; option++)
        if (strcasecmp(option->key, pair->key) == 0)
            return alab_option_parse(option, pair->value, settings + option->offset, error);
    return refuse_key(schema, pair->key, error);
}

static bool apply_keys(const char *pairs, const struct alab_schema *schema, void *settings,
                       struct alab_error *error) {
    for (struct pair pair; pairs;) {
        if (!take_pair(&pairs, &pair, error)) return false;
        if (!is_preset(schema, &pair) && !apply_pair(&pair, schema, settings, error)) return false;
    }
    return true;
}

static bool apply_preset(const char *name, const struct alab_schema *schema, void *settings,
                         struct alab_error *error) {
    for (const struct alab_preset *preset = schema->presets; preset->name; preset++)
        if (strcasecmp(preset->name, name) == 0)
            return !*preset->settings || apply_keys(preset->settings, schema, settings, error);
    alab_error_set(error, ALAB_ERROR_USAGE, "unknown preset '%s'; valid presets:", name);
    for (const struct alab_preset *preset = schema->presets; preset->name; preset++)
        alab_error_append(error, " %s", preset->name);
    return false;
}

static bool apply_presets(const char *pairs, const struct alab_schema *schema, void *settings,
                          struct alab_error *error) {
    for (struct pair pair; pairs;) {
        if (!take_pair(&pairs, &pair, error)) return false;
        if (is_preset(schema, &pair) && !apply_preset(pair.value, schema, settings, error))
            return false;
    }
    return true;
}

static bool apply_defaults(const struct alab_schema *schema, char *settings,
                           struct alab_error *error) {
    for (const struct alab_option *option = schema->options; option && option->key; option++)
        if (!alab_option_parse(option, option->initial, settings + option->offset, error))
            return false;
    return true;
}

bool alab_spec_names(const char *spec, const char *name) {
    size_t length = strcspn(spec, ":");
    return length == strlen(name) && strncasecmp(spec, name, length) == 0;
}

bool alab_spec_parse(const char *spec, const struct alab_schema *schema, void *settings,
                     struct alab_error *error) {
    const char *colon = strchr(spec, ':');
    const char *pairs = colon ? colon + 1 : NULL;
    if (apply_defaults(schema, settings, error) && apply_presets(pairs, schema, settings, error) &&
        apply_keys(pairs, schema, settings, error))
        return true;
    alab_error_locate(error, "%s", schema->name);
    return false;
}
