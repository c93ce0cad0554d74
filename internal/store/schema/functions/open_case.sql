-- The only way in which a case opens. A subject has at most one case of each kind. The subject is what the case is
-- about, such as a payment's seq, a delivery's id, or a store and its checkout. A case that a person has closed stays
-- closed, and a case that had closed by itself opens again.
CREATE FUNCTION allscale.open_case(
    kind text, subject text, store text DEFAULT NULL, order_id text DEFAULT NULL, intent text DEFAULT NULL,
    payment_seq bigint DEFAULT NULL, delivery_id bigint DEFAULT NULL, detail text DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    known_id bigint;
    new_id   bigint;
BEGIN
    IF EXISTS (SELECT FROM allscale.ignored_cases i WHERE i.kind = kind) THEN
        RETURN;
    END IF;
    UPDATE allscale.cases c SET payment_seq = coalesce(c.payment_seq, payment_seq), detail = coalesce(detail, c.detail)
    WHERE (c.subject, c.kind) = (subject, kind) AND c.closed_by IS NULL RETURNING c.id INTO known_id;
    PERFORM allscale.reopen_case(known_id) WHERE known_id IS NOT NULL;
    IF EXISTS (SELECT FROM allscale.cases c WHERE (c.subject, c.kind) = (subject, kind)) THEN
        RETURN;
    END IF;

    LOOP -- skip ids in use: a move by logical replication copies the rows, but does not advance the sequence
        new_id := nextval('allscale.cases_id_seq');
        EXIT WHEN NOT EXISTS (SELECT FROM allscale.cases c WHERE c.id = new_id);
    END LOOP;
    INSERT INTO allscale.cases (id, kind, subject, store, order_id, checkout_intent_id, payment_seq, delivery_id, detail)
    VALUES (new_id, kind, subject, store,
        coalesce((SELECT r.order_id FROM allscale.registrations r WHERE (r.checkout_intent_id, r.store) = (intent, store)), nullif(order_id, '')),
        intent, payment_seq, delivery_id, detail)
    ON CONFLICT ON CONSTRAINT cases_subject_kind_key DO NOTHING;
END $$;

CREATE FUNCTION allscale.open_payment_case(kind text, payment_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM allscale.open_case(kind, seq::text, store, order_id, checkout_intent_id, seq) FROM allscale.payments WHERE seq = payment_seq;
END $$;

-- Opens a case again if it is closed, and keeps how it had been closed. A person is told of it anew.
CREATE FUNCTION allscale.reopen_case(its_id bigint, who text DEFAULT NULL, why text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    c allscale.cases;
BEGIN
    SELECT * INTO c FROM allscale.cases WHERE id = its_id AND closed_at IS NOT NULL FOR UPDATE;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    INSERT INTO allscale.reopenings (case_id, number, closed_at, resolution, closed_by, note, reopened_by, reopen_note)
    SELECT c.id, count(*) + 1, c.closed_at, c.resolution, c.closed_by, c.note, who, nullif(why, '') FROM allscale.reopenings WHERE case_id = c.id;
    UPDATE allscale.cases SET closed_at = NULL, resolution = NULL, closed_by = NULL, note = NULL, logged = false, told = false WHERE id = c.id;
    -- A person's decision had dismissed the case's request.
    IF c.closed_by IS NOT NULL THEN
        UPDATE allscale.deliveries SET outcome = 'quarantined' WHERE id = c.delivery_id AND outcome = 'dismissed';
    END IF;
END $$;

-- open_payment_case for money that needs a person anew, so it also opens a case that a person has closed.
CREATE FUNCTION allscale.reopen_payment_case(its_kind text, its_seq bigint, who text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM allscale.reopen_case(id, who) FROM allscale.cases
    WHERE (subject, kind) = (its_seq::text, its_kind) AND kind NOT IN (SELECT kind FROM allscale.ignored_cases);
    PERFORM allscale.open_payment_case(its_kind, its_seq);
END $$;

-- Closes a case that no longer needs a person, if there is one.
CREATE FUNCTION allscale.end_case(kind text, subject text, resolution text) RETURNS void
LANGUAGE plpgsql AS $$
#variable_conflict use_variable
BEGIN
    -- With closed_at IS NULL, a plan made for an empty table would read every open case.
    UPDATE allscale.cases c SET closed_at = now(), resolution = resolution WHERE (c.subject, c.kind) = (subject, kind) AND c.resolution IS NULL;
END $$;

REVOKE ALL ON FUNCTION allscale.open_case, allscale.open_payment_case, allscale.reopen_case, allscale.reopen_payment_case, allscale.end_case FROM PUBLIC;
