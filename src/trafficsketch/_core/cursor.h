/* The one place where reads of untrusted bytes are checked against their bounds. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    const uint8_t *at;
    size_t left;
} Cursor;

/* The next `size` bytes, or NULL if there are fewer. */
static inline const uint8_t *peek(const Cursor *cursor, size_t size) {
    return size <= cursor->left ? cursor->at : NULL;
}

/* Like peek, and moves past them. */
static inline const uint8_t *take(Cursor *cursor, size_t size) {
    const uint8_t *bytes = peek(cursor, size);
    if (bytes) {
        cursor->at += size;
        cursor->left -= size;
    }
    return bytes;
}

/* The `size` bytes that start `offset` ahead, or NULL if there are fewer. */
static inline const uint8_t *peek_at(Cursor cursor, size_t offset, size_t size) {
    return take(&cursor, offset) ? peek(&cursor, size) : NULL;
}

static inline void limit(Cursor *cursor, size_t size) {
    if (size < cursor->left)
        cursor->left = size;
}

static inline uint16_t be16(const uint8_t *bytes) {
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

static inline uint32_t be32(const uint8_t *bytes) {
    return (uint32_t)be16(bytes) << 16 | be16(bytes + 2);
}

static inline uint64_t be64(const uint8_t *bytes) {
    return (uint64_t)be32(bytes) << 32 | be32(bytes + 4);
}

static inline uint16_t le16(const uint8_t *bytes) {
    return (uint16_t)(bytes[1] << 8 | bytes[0]);
}

static inline uint32_t le32(const uint8_t *bytes) {
    return (uint32_t)le16(bytes + 2) << 16 | le16(bytes);
}

static inline uint64_t le64(const uint8_t *bytes) {
    uint64_t word;
    __builtin_memcpy(&word, bytes, sizeof word);
    return __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? word : __builtin_bswap64(word);
}
