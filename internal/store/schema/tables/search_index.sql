-- The console's index of payments. It is built in the background, a block at a
-- time, so a commit pays nothing for it. Since seq is in commit order, a block is
-- complete once there is a payment beyond it.
CREATE TABLE allscale.search_blocks (
    block    bigint PRIMARY KEY,
    earliest timestamptz,
    latest   timestamptz,
    stores   text[],
    coins    text[]
);

COMMENT ON TABLE allscale.search_blocks IS 'What each block of payments holds, so that a filter can skip it. Emptying it has the search index rebuilt.';
COMMENT ON COLUMN allscale.search_blocks.block IS 'seq / 4096. The highest is how far the index has come.';
COMMENT ON COLUMN allscale.search_blocks.earliest IS 'The lowest received_at.';
COMMENT ON COLUMN allscale.search_blocks.latest IS 'The highest received_at.';
COMMENT ON COLUMN allscale.search_blocks.stores IS 'Each store.';
COMMENT ON COLUMN allscale.search_blocks.coins IS 'Each coin, in upper case.';

CREATE TABLE allscale.search_keys (
    bucket integer NOT NULL,
    block  bigint NOT NULL,
    hashes integer[],
    places smallint[],
    PRIMARY KEY (bucket, block)
);

ALTER TABLE allscale.search_keys ALTER hashes SET STORAGE EXTERNAL, ALTER places SET STORAGE EXTERNAL;

COMMENT ON TABLE allscale.search_keys IS 'The ids in each block of payments. A search reads one bucket of each block.';
COMMENT ON COLUMN allscale.search_keys.bucket IS 'The low bits that its hashes share.';
COMMENT ON COLUMN allscale.search_keys.block IS 'As in search_blocks.';
COMMENT ON COLUMN allscale.search_keys.hashes IS 'The hashtext of each id, in lower case.';
COMMENT ON COLUMN allscale.search_keys.places IS 'For each hash, its payment''s place in the block.';
