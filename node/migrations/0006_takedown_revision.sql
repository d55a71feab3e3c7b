-- Counts the changes to takedowns, so that a node can tell cheaply whether there has been one.
ALTER TABLE totals ADD COLUMN takedown_revision BIGINT NOT NULL DEFAULT 0;
