database_name: forecomb
sqlalchemy_uri: postgresql://bi:XXXXXXXXXX@127.0.0.1:5433/forecomb
expose_in_sqllab: true
allow_csv_upload: false
extra: {}
uuid: 5fbb600a-8569-52cf-ad6f-93015ecabc61
version: 1.0.0
