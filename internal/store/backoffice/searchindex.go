package backoffice

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// The shape of the search index: see schema/tables/search_index.sql.
const (
	blockSize = 4096
	buckets   = 32
)

// firstUnindexed returns the lowest seq that the index has not reached.
func firstUnindexed(ctx context.Context, on store.Session) (int64, error) {
	return store.Value[int64](ctx, on, `
		SELECT (coalesce(max(block), -1) + 1) * @block_size FROM allscale.search_blocks`, store.Args{"block_size": blockSize})
}

// indexBlocks writes the search index for the given blocks. It writes every bucket, even an empty one, so that nothing
// is left of a block's earlier entries. The caller must hold store.SearchLock.
func indexBlocks(ctx context.Context, tx pgx.Tx, blocks []int64) error {
	for _, block := range blocks {
		first := block * blockSize
		_, err := tx.Exec(ctx, `
			WITH payment AS (
				SELECT seq, received_at, store, coin_symbol, allscale.search_terms(p) || allscale.event_id_start(checkout_intent_id) AS terms
				FROM allscale.payments p WHERE seq BETWEEN @first AND @last
			), hashed AS (
				SELECT hashtext(unnest(terms)) AS hash, (seq - @first)::smallint AS place FROM payment
			), summary AS (
				INSERT INTO allscale.search_blocks (block, earliest, latest, stores, coins)
				SELECT @block, min(earliest), max(latest), array_agg(DISTINCT store), array_agg(DISTINCT upper(coin_symbol COLLATE "C"))
				FROM (SELECT store, coin_symbol, min(received_at) AS earliest, max(received_at) AS latest FROM payment GROUP BY 1, 2) groups
				ON CONFLICT (block) DO UPDATE SET earliest = excluded.earliest, latest = excluded.latest, stores = excluded.stores, coins = excluded.coins
			)
			INSERT INTO allscale.search_keys (bucket, block, hashes, places)
			SELECT bucket, @block, hashes, places FROM generate_series(0, @buckets - 1) bucket LEFT JOIN (
				SELECT hash & (@buckets - 1) AS bucket, array_agg(hash) AS hashes, array_agg(place) AS places FROM hashed GROUP BY 1
			) filled USING (bucket)
			ON CONFLICT (bucket, block) DO UPDATE SET hashes = excluded.hashes, places = excluded.places`,
			store.Args{"block": block, "first": first, "last": first + blockSize - 1, "buckets": buckets})
		if err != nil {
			return err
		}
	}
	return nil
}

// IndexForSearch indexes the next complete block of payments, and reports whether there was one.
func (u *Upkeep) IndexForSearch(ctx context.Context) (more bool, err error) {
	err = store.UnlessLocked(ctx, u.db.General, store.SearchLock, func(tx pgx.Tx) error {
		unindexed, err := firstUnindexed(ctx, tx)
		if err != nil {
			return err
		}
		next, err := store.Column[int64](ctx, tx, `
			SELECT min(seq) / @block_size FROM allscale.payments WHERE seq >= @unindexed
			HAVING min(seq) / @block_size < max(seq) / @block_size`, store.Args{"unindexed": unindexed, "block_size": blockSize})
		if err != nil {
			return err
		}
		more = len(next) > 0
		return indexBlocks(ctx, tx, next)
	}, store.NoJIT)
	return more, err
}

// Reindex rebuilds the blocks of the search index that hold the given payments, so that the index forgets what was
// erased from them. The caller must hold store.SearchLock.
func Reindex(ctx context.Context, tx pgx.Tx, seqs []int64) error {
	blocks, err := store.Column[int64](ctx, tx, `
		SELECT block FROM allscale.search_blocks WHERE block IN (SELECT unnest(@seqs::bigint[]) / @block_size)`,
		store.Args{"seqs": seqs, "block_size": blockSize})
	if err != nil {
		return err
	}
	return indexBlocks(ctx, tx, blocks)
}
