#ifndef HARNESS_SUPPORT_JSON_TEXT_H
#define HARNESS_SUPPORT_JSON_TEXT_H

#include <jansson.h>

/* A JSON string from any bytes: those that are not UTF-8 become U+FFFD, where jansson would drop
 * the whole value. A null pointer gives JSON's null. */
json_t *json_text(const char *text);

#endif
