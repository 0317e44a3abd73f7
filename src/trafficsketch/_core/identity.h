/* Gives each wire packet an id that is the same at every point on its way, and counts it. */
#pragma once

#include "tables.h"

enum { IDENTITY_WORDS = 12 };

/* Mirrors IDENTITIES in __init__.py. */
typedef struct {
    Tug tug; /* of one row, or of none if packets are not to be identified */
    uint64_t sample_first_cell;
    uint64_t sample_size; /* a power of two. One more cell follows, for the largest packet */
    uint64_t words[IDENTITY_WORDS];
    FoldKey fold;
} Identities;

/* Packets whose counters are being fetched from memory meanwhile. */
enum { PENDING_SIZE = 64 };

typedef struct {
    size_t size;
    uint64_t ids[PENDING_SIZE];
    int64_t times[PENDING_SIZE];
} Pending;

bool identities_fit(const Identities *plan, size_t cell_count);

/* Adds the frame's wire packets to `pending`. Returns how many of them could not be identified. */
uint64_t identify_frame(const Identities *plan, Cursor buffer, const Frame *frame,
                        const Packet *packet, uint64_t segments, Pending *pending, Cell *cells);

void count_pending(const Identities *plan, Pending *pending, Cell *cells);
