//! Asks a node over HTTP, and states what its answer must be.

use bytes::Bytes;
use holdfast_content::{Cid, car::Decoder};
use reqwest::{Method, header::HeaderMap, redirect::Policy};

pub struct Reader {
    http: reqwest::Client,
    url: String,
}

pub struct Answer {
    request: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Reader {
    pub fn of(url: String) -> Self {
        Self { http: reqwest::Client::builder().redirect(Policy::none()).build().unwrap(), url }
    }

    /// `path` follows `/ipfs/`.
    pub async fn get(&self, path: impl ToString, headers: &[(&str, &str)]) -> Answer {
        self.send(Method::GET, &format!("/ipfs/{}", path.to_string()), headers).await.unwrap()
    }

    pub async fn head(&self, path: impl ToString, headers: &[(&str, &str)]) -> Answer {
        self.send(Method::HEAD, &format!("/ipfs/{}", path.to_string()), headers).await.unwrap()
    }

    pub async fn send(
        &self,
        method: Method,
        path: &str,
        headers: &[(&str, &str)],
    ) -> reqwest::Result<Answer> {
        let described = format!("{method} {path} {headers:?}");
        let request = self.http.request(method, format!("{}{path}", self.url));
        let request = headers.iter().fold(request, |it, (name, value)| it.header(*name, *value));
        let response = request.send().await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Ok(Answer { request: described, status, headers, body: response.bytes().await? })
    }
}

impl Answer {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn is(&self, status: u16) -> &Self {
        assert_eq!(self.status, status, "{}: {:.300}", self.request, self.text());
        self
    }

    /// An empty `value` means that the header is absent.
    #[track_caller]
    pub fn has(&self, name: &str, value: impl AsRef<str>) -> &Self {
        assert_eq!(self.header(name), value.as_ref(), "{name} of {}", self.request);
        self
    }

    #[track_caller]
    pub fn mentions(&self, name: &str, part: impl AsRef<str>) -> &Self {
        let (value, part) = (self.header(name), part.as_ref());
        assert!(value.contains(part), "{name} of {} is {value:?}, without {part:?}", self.request);
        self
    }

    #[track_caller]
    pub fn holds(&self, body: impl AsRef<[u8]>) -> &Self {
        assert!(self.body == body.as_ref(), "{}: {:.300}", self.request, self.text());
        self
    }

    #[track_caller]
    pub fn says(&self, part: impl AsRef<str>) -> &Self {
        let part = part.as_ref();
        assert!(
            self.text().contains(part),
            "{}: no {part:?} in {:.3000}",
            self.request,
            self.text()
        );
        self
    }

    /// The CIDs of a CAR's blocks, in order. Each block is checked against its own.
    pub fn blocks(&self) -> Vec<Cid> {
        let (mut decoder, mut input) = (Decoder::new(), &self.body[..]);
        let blocks = std::iter::from_fn(|| decoder.next_block(&mut input).unwrap());
        let cids = blocks.map(|(cid, _)| cid).collect();
        decoder.finish().unwrap();
        cids
    }
}
