-- Lets the role shop_app read what the receiver writes, and register or watch a
-- checkout. It can change nothing else. Run this as the owner of the allscale
-- schema, after the receiver's first start.
GRANT USAGE ON SCHEMA allscale TO shop_app;
GRANT SELECT ON allscale.events, allscale.payments, allscale.checkout_intents, allscale.claim_link_events, allscale.cases, allscale.refunds TO shop_app;
GRANT EXECUTE ON FUNCTION allscale.expect_payment, allscale.watch_intent TO shop_app;
-- For `receiver payments`, `events`, `payouts`, `intents`, `cases` and `report`.
GRANT SELECT ON allscale.migrations, allscale.feed, allscale.registrations, allscale.payment_matches, allscale.checkout_statuses,
    allscale.late_matches, allscale.paid_orders, allscale.refunded_payments, allscale.declines, allscale.reopenings TO shop_app;
-- Only the system that owns the orders may decline their events. For that one, also run:
-- GRANT EXECUTE ON FUNCTION allscale.decline_event TO shop_app;
