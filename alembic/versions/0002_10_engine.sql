alter table model_states add column seen bytea;
