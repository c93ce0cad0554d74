-- AllScale's test stores accept Sepolia. The other ids are the public test networks of the chains that AllScale
-- supports, in case it comes to accept those too.
CREATE FUNCTION allscale.is_test_chain(chain_id bigint) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT coalesce(chain_id IN (
        11155111, 17000, 560048, -- Ethereum: Sepolia, Holesky, Hoodi
        11155420, 84532, 421614, -- Sepolia for Optimism, Base and Arbitrum
        97, 80002                -- BNB Chain's testnet, Polygon's Amoy
    ), false)
$$;

COMMENT ON FUNCTION allscale.is_test_chain IS 'True for a test network, whose coins are worth nothing.';
GRANT EXECUTE ON FUNCTION allscale.is_test_chain TO PUBLIC;
