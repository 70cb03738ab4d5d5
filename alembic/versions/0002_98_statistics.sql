-- No query is planned by the numbers inside an array, and counting them is most of what ANALYZE costs.
do $$
declare
    packed record;
begin
    for packed in
        select attrelid::regclass as owner, attname
        from pg_attribute join pg_class c on c.oid = attrelid
        where c.relnamespace = 'forecomb_store'::regnamespace and c.relkind = 'r' and not attisdropped
          and atttypid = any('{float8[],float4[],int2[],int4[],bytea}'::regtype[])
    loop
        execute format('alter table %s alter %I set statistics 0', packed.owner, packed.attname);
    end loop;
end
$$;
