# Stands in for an application that has just booted: it loads much of the standard library.
%w[cgi csv date digest erb fileutils ipaddr json logger net/http open3 optparse ostruct pathname pp
   rdoc securerandom set tempfile time uri yaml zlib].each { require _1 }
RDoc.constants.sort.each { RDoc.const_get(_1) }
