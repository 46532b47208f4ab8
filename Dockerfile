FROM python:3.12-slim

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -r /src \
    && useradd --system --uid 10001 --create-home topostream \
    && install --directory --owner topostream /data

USER 10001
ENV HOME=/home/topostream TOPOSTREAM_HOST=0.0.0.0 TOPOSTREAM_DATA_DIR=/data \
    TOPOSTREAM_SPOOL=/data/spool
# Kept in the user's cache, and used by any container on the same kind of processor.
RUN python -m topostream_workers.warm

VOLUME /data
EXPOSE 8000
ENTRYPOINT ["topostream"]
CMD ["serve"]
