-- A row of cases has room for one closing, so the earlier ones are kept here.
CREATE TABLE allscale.reopenings (
    case_id     bigint NOT NULL,
    number      integer NOT NULL,
    closed_at   timestamptz NOT NULL,
    resolution  text NOT NULL,
    closed_by   text,
    note        text,
    reopened_at timestamptz NOT NULL DEFAULT now(),
    reopened_by text,
    reopen_note text,
    PRIMARY KEY (case_id, number)
);

COMMENT ON TABLE allscale.reopenings IS 'One row for each time that a closed case opened again.';
COMMENT ON COLUMN allscale.reopenings.case_id IS 'The case.';
COMMENT ON COLUMN allscale.reopenings.number IS 'Counts the case''s reopenings from 1.';
COMMENT ON COLUMN allscale.reopenings.closed_at IS 'As it was in cases.';
COMMENT ON COLUMN allscale.reopenings.resolution IS 'As it was in cases.';
COMMENT ON COLUMN allscale.reopenings.closed_by IS 'As it was in cases.';
COMMENT ON COLUMN allscale.reopenings.note IS 'As it was in cases. Erasure removes it.';
COMMENT ON COLUMN allscale.reopenings.reopened_at IS 'When the case opened again.';
COMMENT ON COLUMN allscale.reopenings.reopened_by IS 'Who reopened it, or voided its refund. NULL if its cause came back.';
COMMENT ON COLUMN allscale.reopenings.reopen_note IS 'Why, in their words. Untrusted text, which erasure removes.';
