/* What every reader hands to the core: a buffer, and one Frame for each frame in it. */
#pragma once

#include "cursor.h"

enum {
    PROTOCOL_IPV4 = 4,
    PROTOCOL_TCP = 6,
    PROTOCOL_UDP = 17,
    PROTOCOL_DCCP = 33,
    PROTOCOL_IPV6 = 41,
    PROTOCOL_GRE = 47,
    PROTOCOL_SCTP = 132,
    PROTOCOL_UDP_LITE = 136,
    PROTOCOL_ETHERNET = 143,
};

static inline bool has_ports(uint8_t protocol) {
    return protocol == PROTOCOL_TCP || protocol == PROTOCOL_UDP || protocol == PROTOCOL_SCTP ||
           protocol == PROTOCOL_DCCP || protocol == PROTOCOL_UDP_LITE;
}

/* As the interface saw a frame. Mirrors Direction in __init__.py, and pcapng has the same. */
enum { DIRECTION_UNKNOWN, DIRECTION_IN, DIRECTION_OUT };

/* Mirrors FRAME in __init__.py. */
typedef struct {
    int64_t time;    /* nanoseconds since the Unix epoch */
    uint32_t offset; /* in the buffer */
    uint32_t captured;
    uint32_t length; /* before the snap length cut it */
    uint16_t link_type;
    uint8_t stripped; /* bytes on the wire that are not in `length`, such as a VLAN tag */
    /* These three are zero unless this is an offloaded frame, which stands for several packets. */
    uint8_t segment_protocol;
    uint16_t segment_size;
    uint16_t segment_header; /* offset of the segmented TCP or UDP header, if known */
    uint32_t direction;
} Frame;

_Static_assert(sizeof(Frame) == 32, "Frame must match its NumPy type");

/* A frame that points outside its buffer reads as an empty one. */
static inline Cursor frame_bytes(Cursor buffer, const Frame *frame) {
    const uint8_t *bytes = peek_at(buffer, frame->offset, frame->captured);
    return bytes ? (Cursor){bytes, frame->captured} : (Cursor){buffer.at, 0};
}
