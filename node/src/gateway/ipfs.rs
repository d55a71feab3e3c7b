//! `GET /ipfs/{cid}[/path]`: follows the path, then answers in the format that was negotiated.

use axum::{
    http::{HeaderName, Method, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use futures::TryStreamExt;
use holdfast_content::{Cid, ContentPath, DagError, Kind, Scope, codec};

use super::{
    archive,
    body::{self, Chunks},
    content_type, pages,
    range::EntityBytes,
    reader::Reader,
    refusal::Refusal,
    reply::Reply,
    request::{Format, Request},
    target::{Content, Target},
};

const X_IPFS_PATH: HeaderName = HeaderName::from_static("x-ipfs-path");
const X_IPFS_ROOTS: HeaderName = HeaderName::from_static("x-ipfs-roots");
const INDEX_PAGE: &str = "index.html";

pub async fn serve(mut reader: Reader, parts: Parts) -> Result<Response, Refusal> {
    let request = Request::parse(&parts.uri, parts.headers, parts.method == Method::HEAD)?;
    let is_raw = request.format == Some(Format::Raw);
    let target = Target::resolve(&mut reader, request.path(), is_raw).await?;
    if target.is_inside && request.format != Some(Format::Car) {
        return Err(Refusal::InsideBlock);
    }
    let exchange = Exchange { request, reader, target };
    match exchange.format()? {
        Some(Format::Car) => exchange.car().await,
        Some(Format::Tar) => exchange.tar().await,
        Some(format) => exchange.block(format).await,
        None => exchange.deserialized().await,
    }
}

struct Exchange {
    request: Request,
    reader: Reader,
    target: Target,
}

impl Exchange {
    /// The format to answer in, or `None` for files, directories and pages. Nothing is converted
    /// from one codec to another.
    fn format(&self) -> Result<Option<Format>, Refusal> {
        let Self { request, target, .. } = self;
        let is_unixfs = !matches!(target.kind, Kind::Block { .. });
        let natural = match target.cid.codec() {
            _ if is_unixfs => None,
            codec::DAG_JSON | codec::DAG_CBOR if request.takes_html => None,
            codec::DAG_JSON => Some(Format::DagJson),
            codec::DAG_CBOR => Some(Format::DagCbor),
            codec::JSON => Some(Format::Json),
            codec::CBOR => Some(Format::Cbor),
            _ => None,
        };
        match (request.format, natural) {
            (None, _) => Ok(natural),
            (Some(Format::Raw | Format::Car), _)
            | (Some(Format::Json), Some(Format::DagJson))
            | (Some(Format::Cbor), Some(Format::DagCbor)) => Ok(request.format),
            (Some(Format::Tar), _) if is_unixfs => Ok(request.format),
            (Some(Format::Json), _) if matches!(target.kind, Kind::File { .. }) => Ok(None),
            (asked, _) if asked == natural || request.takes_any_format => Ok(natural),
            (Some(asked), _) => Err(Refusal::NotAcceptable(format!(
                "this is {}, which is not converted to {}; ask for ?format=raw",
                codec::describe(target.cid.codec()),
                asked.name(),
            ))),
        }
    }

    fn describe(&self, mut reply: Reply) -> Reply {
        let trail: Vec<_> = self.target.trail.iter().map(Cid::to_string).collect();
        reply.set(X_IPFS_PATH, self.request.url());
        reply.set(X_IPFS_ROOTS, trail.join(","));
        reply.set(header::VARY, "Accept");
        reply
    }

    /// A reply in a named format, which a browser saves unless it is JSON.
    fn reply_in(&self, format: Format, etag: String) -> Reply {
        let request = &self.request;
        let mut reply = self.describe(Reply::immutable(etag));
        reply.set(header::CONTENT_TYPE, format.media_type());
        let is_shown =
            format.extension() == "json" && request.parameter("download") != Some("true");
        let usual_name = format!("{}.{}", self.target.cid, format.extension());
        reply.set_disposition(!is_shown, request.parameter("filename").or(Some(&usual_name)));
        if request.format == Some(format) && request.parameter("format").is_none() {
            let dups = (format == Format::Car && request.car_dups).then_some(("car-dups", "y"));
            let extra: Vec<_> = [("format", format.name())].into_iter().chain(dups).collect();
            reply.set(header::CONTENT_LOCATION, request.url() + &request.query_with(&extra));
        }
        reply
    }

    async fn block(mut self, format: Format) -> Result<Response, Refusal> {
        let reply = self.reply_in(format, format!("\"{}.{}\"", self.target.cid, format.name()));
        let block = self.block_content().await?;
        self.send(reply, block).await
    }

    async fn block_content(&mut self) -> Result<Content, Refusal> {
        Ok(match self.target.place {
            Some(place) => Content::Stored(place),
            None => Content::InMemory(self.reader.block(self.target.cid, None).await?),
        })
    }

    async fn car(self) -> Result<Response, Refusal> {
        let Self { request, target, .. } = &self;
        let bytes = request.parameter("entity-bytes").map(EntityBytes::parse).transpose()?;
        let (scope, scope_name) = match (request.parameter("dag-scope"), bytes) {
            (Some("block"), _) => (Scope::Block, "block"),
            (Some("entity"), _) | (None | Some("all"), Some(_)) => (Scope::Entity, "entity"),
            (None | Some("all"), None) => (Scope::All, "all"),
            _ => {
                return Err(Refusal::BadRequest("dag-scope should be block, entity or all".into()));
            }
        };
        let range = match target.kind {
            Kind::File { size } => bytes.map(|bytes| bytes.within(size)),
            _ => None,
        };
        let dups = if request.car_dups { "y" } else { "n" };
        let span = range.as_ref().map(|it| format!(".{}-{}", it.start, it.end)).unwrap_or_default();
        let etag = format!("\"{}.car.{scope_name}.{dups}{span}\"", target.cid);
        let mut reply = self.reply_in(Format::Car, etag);
        let media_type = format!("{}; version=1; order=dfs; dups={dups}", Format::Car.media_type());
        reply.set(header::CONTENT_TYPE, media_type);

        let Self { request, mut reader, target } = self;
        let is_whole = scope == Scope::All && request.segments.is_empty() && !request.car_dups;
        let payload = if is_whole { reader.payload_of(target.cid).await? } else { None };
        let chunks = match (payload, target.lone_place()) {
            (Some(payload), _) => body::stored(reader, payload, 0..payload.size()),
            (_, Some(place)) => archive::lone_car(reader, target.cid, place),
            _ => archive::car(reader, request.path(), scope, range, request.car_dups),
        };
        stream_to(&request, reply, chunks).await
    }

    async fn tar(self) -> Result<Response, Refusal> {
        let reply = self.reply_in(Format::Tar, format!("W/\"{}.x-tar\"", self.target.cid));
        let Self { request, reader, target } = self;
        let name = request.segments.last().cloned().unwrap_or_else(|| target.cid.to_string());
        let chunks = match target.lone_place() {
            Some(place) => archive::lone_tar(reader, &name, place)?,
            None => archive::tar(reader, target.cid, name),
        };
        stream_to(&request, reply, chunks).await
    }

    async fn deserialized(mut self) -> Result<Response, Refusal> {
        let cid = self.target.cid;
        let mut reply = self.describe(Reply::immutable(format!("\"{cid}\"")));
        let (content, media_type) = match self.target.kind.clone() {
            Kind::Directory => return self.directory(reply).await,
            Kind::Block { .. } if matches!(cid.codec(), codec::DAG_CBOR | codec::DAG_JSON) => {
                let page = pages::block(&self.request, cid, &self.reader.block(cid, None).await?);
                let reply = Reply::page(format!("\"DagIndex-{}_CID-{cid}\"", pages::VERSION));
                let reply = self.describe(reply);
                return self.send(reply, Content::InMemory(page.into())).await;
            }
            Kind::Block { .. } => (self.block_content().await?, "application/octet-stream".into()),
            Kind::Symlink { target } => (Content::InMemory(target.into()), "inode/symlink".into()),
            Kind::File { size } => {
                let content =
                    self.target.place.map_or(Content::File { cid, size }, Content::Stored);
                let media_type = self.media_type(&content).await?;
                (content, media_type)
            }
        };
        reply.set(header::CONTENT_TYPE, media_type);
        let (name, download) =
            (self.request.parameter("filename"), self.request.parameter("download"));
        if name.is_some() || download.is_some() {
            let name = name.or(self.request.segments.last().map(String::as_str));
            reply.set_disposition(download == Some("true"), name);
        }
        self.send(reply, content).await
    }

    async fn media_type(&mut self, content: &Content) -> Result<String, Refusal> {
        let request = &self.request;
        let name = request.parameter("filename").or(request.segments.last().map(String::as_str));
        if let Some(media_type) = name.and_then(content_type::from_name) {
            return Ok(media_type);
        }
        let start = 0..content.size().min(content_type::SNIFF_SIZE);
        let start = content.read(self.reader.fork(), start).try_next().await?;
        Ok(content_type::from_start(&start.unwrap_or_default()).into())
    }

    async fn directory(mut self, mut reply: Reply) -> Result<Response, Refusal> {
        if !self.request.has_trailing_slash {
            let location = self.request.url() + "/" + &self.request.query_with(&[]);
            let headers = [(header::LOCATION, location.as_str()), (header::VARY, "Accept")];
            return Ok((StatusCode::MOVED_PERMANENTLY, headers).into_response());
        }
        let cid = self.target.cid;
        let index = ContentPath { cid, segments: vec![INDEX_PAGE.into()] };
        match Target::resolve(&mut self.reader, index, false).await {
            Ok(Target { cid, kind: Kind::File { size }, .. }) => {
                reply.set(header::CONTENT_TYPE, "text/html");
                return self.send(reply, Content::File { cid, size }).await;
            }
            Ok(_) | Err(Refusal::Dag(DagError::NotFound { .. })) => {}
            Err(refusal) => return Err(refusal),
        }
        let reply = Reply::page(format!("\"DirIndex-{}_CID-{cid}\"", pages::VERSION));
        let mut reply = self.describe(reply);
        if reply.is_known(&self.request.headers) || self.request.is_head {
            return Ok(reply.without_body());
        }
        Ok(reply.with_body(pages::listing(&mut self.reader, &self.request, cid).await?))
    }

    async fn send(self, mut reply: Reply, content: Content) -> Result<Response, Refusal> {
        if reply.is_known(&self.request.headers) {
            return Ok(reply.without_body());
        }
        let range = reply.select(&self.request.headers, content.size())?;
        if self.request.is_head {
            return Ok(reply.without_body());
        }
        Ok(reply.with_body(body::start(content.read(self.reader, range)).await?))
    }
}

/// Sends a body whose length is not known beforehand.
async fn stream_to(
    request: &Request,
    mut reply: Reply,
    chunks: Chunks,
) -> Result<Response, Refusal> {
    reply.set(header::ACCEPT_RANGES, "none");
    if reply.is_known(&request.headers) || request.is_head {
        return Ok(reply.without_body());
    }
    Ok(reply.with_body(body::start(chunks).await?))
}
