FROM python:3.12-slim AS build
RUN pip install --no-cache-dir uv
WORKDIR /source
COPY pyproject.toml uv.lock README.md LICENSE ./
COPY core core
COPY models models
COPY workers workers
COPY service service
COPY examples examples
ENV UV_PROJECT_ENVIRONMENT=/opt/tailrace
RUN uv sync --locked --no-dev --no-editable --extra s3

FROM python:3.12-slim AS service
COPY --from=build /opt/tailrace /opt/tailrace
RUN useradd --uid 10001 --create-home tailrace && install -d -o tailrace -g tailrace /data
ENV PATH=/opt/tailrace/bin:$PATH \
    TAILRACE_HOME=/data \
    NUMBA_CACHE_DIR=/data/cache/numba \
    PYTHONUNBUFFERED=1
USER tailrace
WORKDIR /data
EXPOSE 8000
CMD ["tailrace", "serve", "--host", "0.0.0.0"]

# The same, with your own models. See docker-compose.models.yml.
FROM service AS with-models
USER root
ARG PACKAGES="gfortran make"
RUN apt-get update && apt-get install --yes --no-install-recommends $PACKAGES
COPY --from=build /usr/local/bin/uv /usr/local/bin/uv
COPY my-models /models
RUN set -e; for model in /models/*/; do cd "$model"; \
      if [ -f requirements.txt ]; then uv pip install --no-cache --python /opt/tailrace -r requirements.txt; fi; \
      if [ -f Makefile ]; then make; fi; \
    done; chmod -R a+rX /models
USER tailrace

FROM service
