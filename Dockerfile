FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY alembic alembic
COPY jobs jobs
COPY forecomb_db forecomb_db
# For a warehouse other than PostgreSQL, such as: --build-arg DRIVERS=pymysql
ARG DRIVERS=""
RUN python -m venv /opt/forecomb \
    && /opt/forecomb/bin/pip install --no-cache-dir --constraint constraints.txt . $DRIVERS

FROM python:3.11-slim
RUN useradd --create-home --uid 1000 forecomb && install --directory --owner forecomb /var/cache/forecomb
COPY --from=build /opt/forecomb /opt/forecomb
COPY jobs/example.toml /jobs/example.toml
ENV PATH=/opt/forecomb/bin:$PATH NUMBA_CACHE_DIR=/var/cache/forecomb
USER 1000
WORKDIR /home/forecomb
RUN python -m forecomb_db.runner.compiling
HEALTHCHECK --interval=30s --timeout=15s --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9187/healthz')"]
ENTRYPOINT ["forecomb"]
CMD ["serve", "/jobs/example.toml", "--listen", "0.0.0.0:9187", "--log-format", "json"]
