-- The WHEN conditions keep an ordinary webhook, and an ordinary registration, from calling any trigger function.

-- A negative status has ended unpaid, and 4 is PENDING_MANUAL_OPERATION.
CREATE TRIGGER publish AFTER INSERT ON allscale.checkout_intents
FOR EACH ROW WHEN (NEW.status < 0 OR NEW.status = 4 OR NEW.end_reason <> 'final' OR NEW.actual_paid_amount > NEW.amount_coins)
EXECUTE FUNCTION allscale.follow_checkout();

CREATE TRIGGER follow AFTER UPDATE OF status, end_reason ON allscale.checkout_intents
FOR EACH ROW EXECUTE FUNCTION allscale.follow_checkout();

CREATE TRIGGER quarantine AFTER INSERT ON allscale.deliveries
FOR EACH ROW WHEN (NEW.outcome = 'quarantined') EXECUTE FUNCTION allscale.follow_delivery();

CREATE TRIGGER follow AFTER UPDATE OF outcome ON allscale.deliveries
FOR EACH ROW EXECUTE FUNCTION allscale.follow_delivery();

CREATE TRIGGER note_deletion AFTER DELETE ON allscale.payments
FOR EACH ROW EXECUTE FUNCTION allscale.note_deletion();
