package store

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// The shape of the search index: see schema/tables/search_index.sql.
const (
	blockSize  = 1 << 12
	blockBits  = "12"
	bucketMask = "31"

	// firstUnindexed is the lowest seq that the index has not reached.
	firstUnindexed = `(SELECT (coalesce(max(block), -1) + 1) << ` + blockBits + ` FROM allscale.search_blocks)`
	// searchKeys are what is indexed of a payment, beside the start of its event's id.
	searchKeys = `lower(order_id), lower(checkout_intent_id), lower(user_id COLLATE "C"), lower(tx_from COLLATE "C"), lower(tx_hash COLLATE "C")`
	eventKey   = `allscale.event_id_start(checkout_intent_id)`
)

// indexBlock writes every bucket, so that nothing is left of an earlier version.
const indexBlock = `
	WITH payment AS (
		SELECT seq, received_at, store, coin_symbol, ARRAY[` + searchKeys + `, ` + eventKey + `] AS keys
		FROM allscale.payments WHERE seq BETWEEN @first AND @last
	), hashed AS (
		SELECT hashtext(unnest(keys)) AS hash, (seq - @first)::smallint AS place FROM payment
	), summary AS (
		INSERT INTO allscale.search_blocks (block, earliest, latest, stores, coins)
		SELECT @block, min(earliest), max(latest), array_agg(DISTINCT store), array_agg(DISTINCT upper(coin_symbol COLLATE "C"))
		FROM (SELECT store, coin_symbol, min(received_at) AS earliest, max(received_at) AS latest FROM payment GROUP BY 1, 2) groups
		ON CONFLICT (block) DO UPDATE SET earliest = excluded.earliest, latest = excluded.latest, stores = excluded.stores, coins = excluded.coins
	)
	INSERT INTO allscale.search_keys (bucket, block, hashes, places)
	SELECT bucket, @block, hashes, places FROM generate_series(0, ` + bucketMask + `) bucket LEFT JOIN (
		SELECT hash & ` + bucketMask + ` AS bucket, array_agg(hash) AS hashes, array_agg(place) AS places FROM hashed GROUP BY 1
	) filled USING (bucket)
	ON CONFLICT (bucket, block) DO UPDATE SET hashes = excluded.hashes, places = excluded.places`

// indexBlocks needs the searchLock, and takes a query that gives the blocks.
func indexBlocks(ctx context.Context, tx pgx.Tx, which string, args ...any) (indexed int, err error) {
	rows, _ := tx.Query(ctx, which, args...)
	blocks, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	for i := 0; err == nil && i < len(blocks); i++ {
		first := blocks[i] * blockSize
		_, err = tx.Exec(ctx, indexBlock, pgx.NamedArgs{"block": blocks[i], "first": first, "last": first + blockSize - 1})
	}
	return len(blocks), err
}

// IndexForSearch indexes the next complete block of payments, and reports whether there was one.
func (db *DB) IndexForSearch(ctx context.Context) (more bool, err error) {
	err = db.unlessLocked(ctx, searchLock, func(tx pgx.Tx) error {
		indexed, err := indexBlocks(ctx, tx, `
			SELECT min(seq) >> `+blockBits+` FROM allscale.payments WHERE seq >= `+firstUnindexed+`
			HAVING min(seq) >> `+blockBits+` < max(seq) >> `+blockBits)
		more = indexed > 0
		return err
	})
	return more, err
}

// reindex makes the index forget what has been removed from some payments.
func reindex(ctx context.Context, tx pgx.Tx, seqs []int64) error {
	_, err := indexBlocks(ctx, tx, `SELECT block FROM allscale.search_blocks WHERE block IN (SELECT unnest($1::bigint[]) >> `+blockBits+`)`, seqs)
	return err
}

// inIndex gives the seqs that may have the key named term, newest block first.
const inIndex = `
	SELECT (block << ` + blockBits + `) + places[unnest(array_positions(hashes, hashtext(term)))] AS seq, block
	FROM allscale.search_keys WHERE bucket = hashtext(term) & ` + bucketMask + ` AND block << ` + blockBits + ` < @before ORDER BY block DESC`
