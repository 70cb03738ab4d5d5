-- A rebuild writes its record under a job that has no name until the record is whole. No view shows such a job.
do $$
declare
    view regclass;
begin
    for view in
        select attrelid from pg_attribute join pg_class c on c.oid = attrelid
        where c.relnamespace = 'forecomb'::regnamespace and c.relkind = 'v' and attname = 'job'
    loop
        execute format(
            'create or replace view %s as select * from (%s) every_job where job is not null',
            view, rtrim(pg_get_viewdef(view), ';'));
    end loop;
end
$$;
