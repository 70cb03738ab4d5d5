-- What the last whole read showed of a source query, and the state that the webhook was last told of.
alter table jobs add column query_notes jsonb, add column reported_state text;

-- By name, since a scheduler may look after a job that has not run yet.
create table heartbeats (
    job text primary key,
    beat_at timestamptz not null
);

-- Format 1 kept the values of a source URL's query, which may be keys. A driver's error may repeat them.
do $$
declare
    setting constant text := '([?&][^?&=]*=)([^&]+)';
    run record;
    source record;
    secret text;
begin
    for run in select id, definition, error from runs where definition::text ~ '"url": .*[?&]' loop
        for source in
            select array['source', 'url'] as path, run.definition #>> '{source,url}' as url
            union all
            select array['external', (place - 1)::text, 'url'], entry ->> 'url'
            from jsonb_array_elements(run.definition -> 'external') with ordinality as listed (entry, place)
        loop
            continue when source.url is null;
            run.definition := jsonb_set(
                run.definition, source.path, to_jsonb(regexp_replace(source.url, setting, '\1***', 'g')));
            for secret in
                select parts[2] from regexp_matches(source.url, setting, 'g') as parts where length(parts[2]) >= 8
            loop
                run.error := replace(run.error, secret, '***');
            end loop;
        end loop;
        update runs set definition = run.definition, error = run.error where id = run.id;
    end loop;
end
$$;
