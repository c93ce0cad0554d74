-- AllScale's test stores accept Sepolia. The other ids are the test networks of the chains that AllScale supports, in case
-- it comes to accept those too. An id that is added here needs reconsider_test_chains.sql, for the payments that are stored.
CREATE FUNCTION allscale.is_test_chain(chain_id bigint) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT coalesce(chain_id IN (
        11155111, 17000, 560048, -- Ethereum: Sepolia, Holesky, Hoodi
        11,                      -- AllScale's own number for Sepolia
        11155420, 84532, 421614, -- Sepolia for Optimism, Base and Arbitrum
        97, 80002,               -- BNB Chain's testnet, Polygon's Amoy
        3, 4, 5, 80001,          -- retired: Ropsten, Rinkeby, Goerli, Polygon's Mumbai
        69, 420, 84531,          -- retired: Optimism's Kovan and Goerli, Base's Goerli
        421611, 421613,          -- retired: Arbitrum's Rinkeby and Goerli
        1337, 31337              -- a developer's own machine
    ), false)
$$;

COMMENT ON FUNCTION allscale.is_test_chain IS 'True for a test network, whose coins are worth nothing.';
GRANT EXECUTE ON FUNCTION allscale.is_test_chain TO PUBLIC;
