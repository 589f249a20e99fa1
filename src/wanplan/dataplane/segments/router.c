/* On a site's router: follow the segment header, and let none out that a stranger wrote. */
#include "segments.h"

#define INET 2

enum { FORWARDED, DELIVERED, NO_LINK, MALFORMED, FORGED };

struct link {
    __u32 interface;
    __be32 next_hop;
};

MAP(links, HASH, __be32, struct link, 4096);
MAP(trusted, HASH, __u32, __u8, 4096);

SEC("tc")
int wanplan_route(struct __sk_buff *skb)
{
    struct outer outer;
    struct segments header;
    __be32 label;
    if (!read_outer(skb, &outer) || !(outer.tunnel.flags & SEGMENTS_FOLLOW))
        return TC_ACT_UNSPEC;
    if (!is_editable(&outer) || bpf_skb_load_bytes(skb, SEGMENTS_AT, &header, sizeof header))
        return counted(MALFORMED, TC_ACT_SHOT);
    __u32 size = sizeof header + 4 * header.hops, length = bpf_ntohs(outer.ip.tot_len);
    if (header.version != VERSION || !header.hops || header.hops > MOST_HOPS || header.offset > header.hops ||
        length < sizeof outer + size + ETH_HLEN || ETH_HLEN + length > skb->len ||
        bpf_ntohs(outer.tunnel.udp.len) != length - sizeof outer.ip)
        return counted(MALFORMED, TC_ACT_SHOT);

    int has_arrived = header.offset == header.hops;
    struct link *found = NULL;
    if (!has_arrived && outer.ip.ttl > 1 &&
        !bpf_skb_load_bytes(skb, SEGMENTS_AT + sizeof header + 4 * header.offset, &label, sizeof label))
        found = bpf_map_lookup_elem(&links, &label);
    if (!found) { /* normal routing takes it from here, and answers for a TTL that has run out */
        if (resize(skb, &outer, -size))
            return counted(MALFORMED, TC_ACT_SHOT);
        return counted(has_arrived ? DELIVERED : NO_LINK, TC_ACT_UNSPEC);
    }

    struct bpf_redir_neigh next = {.nh_family = INET, .ipv4_nh = found->next_hop};
    __u16 before = bpf_htons(outer.ip.ttl << 8), after = bpf_htons(--outer.ip.ttl << 8);
    outer.ip.check = rechecked(outer.ip.check, before, after);
    header.offset++;
    if (bpf_skb_store_bytes(skb, ETH_HLEN, &outer.ip, sizeof outer.ip, BPF_F_RECOMPUTE_CSUM) ||
        bpf_skb_store_bytes(skb, SEGMENTS_AT, &header, sizeof header, BPF_F_RECOMPUTE_CSUM))
        return counted(MALFORMED, TC_ACT_SHOT);
    return counted(FORWARDED, bpf_redirect_neigh(found->interface, &next, sizeof next, 0));
}

/* On the way out over a link. The next router trusts what comes from here. */
SEC("tc")
int wanplan_guard(struct __sk_buff *skb)
{
    struct outer outer;
    __u32 came_by = skb->ingress_ifindex;
    if (read_outer(skb, &outer) && outer.tunnel.flags & SEGMENTS_FOLLOW &&
        !bpf_map_lookup_elem(&trusted, &came_by))
        return counted(FORGED, TC_ACT_SHOT);
    return TC_ACT_UNSPEC;
}
