-- The terms under which the search index lists a payment. The index also lists it under event_id_start.
CREATE FUNCTION allscale.search_terms(p allscale.payments) RETURNS text[]
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT ARRAY[
        lower(p.order_id), lower(p.checkout_intent_id),
        lower(p.user_id COLLATE "C"), lower(p.tx_from COLLATE "C"), lower(p.tx_hash COLLATE "C")]
$$;

-- The payments that the search index lists under a term, in the blocks that begin below the seq before. Two terms may
-- share a hash, so each payment is only a candidate. Postgres inlines this function.
CREATE FUNCTION allscale.search_candidates(term text, before bigint, block_size integer, buckets integer) RETURNS TABLE (seq bigint, block bigint)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT block * block_size + places[unnest(array_positions(hashes, hashtext(term)))], block
    FROM allscale.search_keys
    WHERE bucket = hashtext(term) & (buckets - 1) AND block * block_size < before
    ORDER BY block DESC
$$;

GRANT EXECUTE ON FUNCTION allscale.search_terms, allscale.search_candidates TO PUBLIC;
