-- Releases up to schema 6 took the coins of some test networks for real ones. No index finds those payments, so the
-- migration only starts a cursor, and this function reads on through at most so many.
-- more is true if it should be called again at once, and waiting if another replica is taking a step. With neither, all is done.
--
-- Such a payment is treated as one whose chain has only now become known. So it keeps its match, its day is counted
-- again, its claim on a test order becomes a test claim, and a person is told if it was for a real order.
CREATE FUNCTION allscale.reconsider_test_chains(most integer, OUT more boolean, OUT waiting boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '500ms'
AS $$
DECLARE
    always_known CONSTANT bigint[] := '{11155111, 17000, 560048, 11155420, 84532, 421614, 97, 80002}';
    most_locked  CONSTANT integer := 50; -- how many payments are put right while webhooks wait
    start        bigint;
    reached      bigint;
    passed       integer;
    mistaken     bigint[];
    was          allscale.payments;
BEGIN
    SELECT seq INTO start FROM allscale.cursors WHERE task = 'test_chains' FOR NO KEY UPDATE SKIP LOCKED;
    more := FOUND;
    waiting := NOT more AND EXISTS (SELECT FROM allscale.cursors WHERE task = 'test_chains');
    IF NOT more THEN
        RETURN;
    END IF;

    SELECT count(*), max(seq), (array_agg(seq ORDER BY seq) FILTER (WHERE allscale.is_test_chain(chain_id) AND chain_id <> ALL (always_known)))[:most_locked]
    INTO passed, reached, mistaken FROM (SELECT seq, chain_id FROM allscale.payments WHERE seq > start ORDER BY seq LIMIT most) next;

    IF mistaken IS NOT NULL THEN
        PERFORM allscale.take_ordering_lock();
        FOR was IN SELECT * FROM allscale.payments WHERE seq = ANY (mistaken) ORDER BY seq LOOP
            was.chain_id := NULL;
            PERFORM allscale.reconsider(was);
        END LOOP;
    END IF;

    more := passed = most OR cardinality(mistaken) IS NOT DISTINCT FROM most_locked;
    IF more THEN
        UPDATE allscale.cursors SET seq = coalesce(mistaken[most_locked], reached) WHERE task = 'test_chains';
    ELSE
        DELETE FROM allscale.cursors WHERE task = 'test_chains';
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.reconsider_test_chains FROM PUBLIC;
